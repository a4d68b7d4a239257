package catalog

import (
	"slices"
	"strings"
)

// builtins holds keywords, types and common functions that a parenthesis can follow.
var builtins = slices.Sorted(strings.FieldsSeq(`
	against all and any array as between by case check conflict cube distinct else elseif escape except exists filter
	from group grouping having if ilike in index intersect interval is join key lateral like limit match materialized
	not offset on or over partition return returning rollup row select set sets some then union unique until using
	value values when where while within xor

	bigint binary bit char character dec decimal double enum float int integer nchar numeric smallint time timestamp
	timestamptz tinyint varbinary varchar varying

	abs avg bin_to_uuid bit_and bit_or cast ceil ceiling char_length coalesce concat concat_ws connection_id convert
	convert_tz count curdate current_date current_time current_timestamp current_user curtime database date date_add
	date_format date_sub datediff datetime day dayofweek dense_rank exp extract field find_in_set first_value floor
	format found_rows from_unixtime get_lock greatest group_concat hex hour ifnull instr isnull json_array
	json_arrayagg json_contains json_extract json_length json_object json_objectagg json_set json_table json_unquote
	json_valid json_value lag last_insert_id last_value lcase lead least left length ln locate log lower lpad ltrim max
	md5 min minute mod month now ntile nullif overlay position pow power rand rank regexp_replace release_lock repeat
	replace reverse right round row_count row_number rpad rtrim second sha1 sha2 sign sleep sqrt str_to_date substr
	substring substring_index sum sysdate timestampadd timestampdiff trim truncate ucase unhex unix_timestamp upper
	user utc_timestamp uuid uuid_to_bin version week year`))

// IsBuiltin reports whether a name before a parenthesis is known to touch no table, unless the
// catalogue has a function of that name.
func IsBuiltin(name string) bool {
	_, found := slices.BinarySearch(builtins, name)
	return found
}
