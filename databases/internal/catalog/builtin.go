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

// mysqlBuiltins holds the rest of MySQL's own functions, and a few of MariaDB's. Stored code that
// calls any other may be calling a function that is hidden from the user.
var mysqlBuiltins = slices.Sorted(strings.FieldsSeq(`
	acos adddate addtime aes_decrypt aes_encrypt any_value ascii asin atan atan2 benchmark bin bit_count bit_length
	bit_xor character_length charset coercibility collation columns compress conv cos cot crc32 cume_dist current_role
	dayname dayofmonth dayofyear default degrees div elt export_set extractvalue format_bytes format_pico_time
	from_base64 from_days geomcollection geometrycollection get_format gtid_subset gtid_subtract icu_version inet6_aton
	inet6_ntoa inet_aton inet_ntoa insert is_free_lock is_ipv4 is_ipv4_compat is_ipv4_mapped is_ipv6 is_used_lock
	is_uuid json_array_append json_array_insert json_compact json_contains_path json_depth json_detailed
	json_duality_object json_exists json_insert json_keys json_merge json_overlaps json_pretty json_query json_quote
	json_remove json_replace json_schema_valid json_schema_validation_report json_search json_storage_free
	json_storage_size json_type last_day linestring load_file localtime localtimestamp log10 log2 make_set makedate
	maketime master_pos_wait mbrcontains mbrcoveredby mbrcovers mbrdisjoint mbrequals mbrintersects mbroverlaps
	mbrtouches mbrwithin member microsecond mid monthname multilinestring multipoint multipolygon name_const nth_value
	nvl nvl2 oct octet_length of ord percent_rank period_add period_diff pi point polygon ps_current_thread_id
	ps_thread_id quarter quote radians random_bytes regexp regexp_instr regexp_like regexp_substr release_all_locks
	roles_graphml schema sec_to_time session_user sin soundex source_pos_wait space st_area st_asbinary st_asgeojson
	st_astext st_buffer st_buffer_strategy st_centroid st_collect st_contains st_convexhull st_crosses st_difference
	st_dimension st_disjoint st_distance st_distance_sphere st_endpoint st_envelope st_equals st_exteriorring
	st_frechetdistance st_geohash st_geomcollfromtext st_geomcollfromwkb st_geometryn st_geometrytype st_geomfromgeojson
	st_geomfromtext st_geomfromwkb st_hausdorffdistance st_interiorringn st_intersection st_intersects st_isclosed
	st_isempty st_issimple st_isvalid st_latfromgeohash st_latitude st_length st_linefromtext st_linefromwkb
	st_lineinterpolatepoint st_lineinterpolatepoints st_longfromgeohash st_longitude st_makeenvelope st_mlinefromtext
	st_mlinefromwkb st_mpointfromtext st_mpointfromwkb st_mpolyfromtext st_mpolyfromwkb st_numgeometries
	st_numinteriorrings st_numpoints st_overlaps st_pointatdistance st_pointfromgeohash st_pointfromtext st_pointfromwkb
	st_pointn st_polyfromtext st_polyfromwkb st_simplify st_srid st_startpoint st_swapxy st_symdifference st_touches
	st_transform st_union st_validate st_within st_x st_y statement_digest statement_digest_text std stddev stddev_pop
	stddev_samp strcmp string_to_vector subdate subtime system_user tan time_format time_to_sec timediff to_base64
	to_char to_days to_seconds uncompress uncompressed_length updatexml utc_date utc_time uuid_short
	validate_password_strength var_pop var_samp variance vector_dim vector_to_string wait_for_executed_gtid_set weekday
	weekofyear weight_string yearweek`))

func isMySQLBuiltin(name string) bool {
	_, found := slices.BinarySearch(mysqlBuiltins, name)
	return found || IsBuiltin(name)
}
