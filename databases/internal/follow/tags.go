package follow

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
)

// names spells the tags of one database. Nodes of different releases must agree on them, so
// a test pins them.
type names string

// all is on every read. A write whose effects are unknown invalidates it.
func (n names) all() string { return string(n) }

// anyWrite is invalidated by every write. A read whose tables are unknown has it.
func (n names) anyWrite() string { return string(n) + ":*" }

// schema is on no entry. Its version tells other nodes of DDL.
func (n names) schema() string { return string(n) + "/schema" }

// table is invalidated by every write to the table. A read whose rows are unknown has it.
func (n names) table(name string) tableTags {
	return tableTags(string(n) + ":" + strings.ReplaceAll(name, "/", "_"))
}

// tableTags is the tag of a table, from which the tags for parts of it are made.
type tableTags string

// unknownRows is on every read by row. A write whose rows are unknown invalidates it.
func (t tableTags) unknownRows() string { return string(t) + "/*" }

// byID is invalidated by a write that knows its rows by their primary key, and so cannot name
// their other keys. A read has it unless it learnt the primary keys of its own rows.
func (t tableTags) byID() string { return string(t) + "/by-id" }

// value is invalidated by a write to a row that has the value, or had it.
func (t tableTags) value(column string, v key) string {
	sum := sha256.Sum256(v[:])
	var digest [12]byte
	hex.Encode(digest[:], sum[:6])
	return string(t) + "/" + column + "=" + string(digest[:])
}

// unknownValue is invalidated by a write to a row that may have any value in the column, and
// for which byID does not speak.
func (t tableTags) unknownValue(column string) string { return string(t) + "/" + column + ".unknown" }

// newValue is invalidated when a row gets a value in a unique column that the writer does not
// know. That cannot concern a read that found a row for each of its values.
func (t tableTags) newValue(column string) string { return string(t) + "/" + column + ".new" }

// set is invalidated when a write by primary key sets the column, which may bring a row into a
// result that it was not in. The column "*" stands for many that are not keys.
func (t tableTags) set(column string) string { return string(t) + "/" + column + ".set" }

// nulled is like set, for a write that may change the column to NULL.
func (t tableTags) nulled(column string) string { return string(t) + "/" + column + ".null" }
