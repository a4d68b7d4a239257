package catalog

import (
	"regexp"
	"slices"
	"strings"
)

// grant is a line of SHOW GRANTS.
type grant struct {
	// schema and table are "" where the line has "*".
	schema, table string
	// pattern is set if the schema may stand for several.
	pattern    *regexp.Regexp
	privileges []string
	// revoke is set if the line takes its privileges away.
	revoke bool
}

func (g grant) lists(privilege string) bool {
	return slices.Contains(g.privileges, privilege) || slices.Contains(g.privileges, "ALL PRIVILEGES")
}

type grants []grant

var (
	grantLine = regexp.MustCompile("^(GRANT|REVOKE) (.+?) ON (\\*|[`\"].+?[`\"])\\.(\\*|[`\"].+?[`\"]) (?:TO|FROM) ")

	// This works on what regexp.QuoteMeta gives.
	grantWildcards = strings.NewReplacer(`\\_`, "_", `\\%`, "%", "_", ".", "%", ".*")
	grantEscapes   = strings.NewReplacer(`\_`, "_", `\%`, "%")
)

// readGrants takes the lines of SHOW GRANTS. A server that allows partial revokes has no wildcards.
func readGrants(lines []string, partialRevokes bool) (gs grants) {
	unquote := func(name string) string {
		if name == "*" {
			return ""
		}
		return name[1 : len(name)-1]
	}
	for _, line := range lines {
		m := grantLine.FindStringSubmatch(line)
		if m == nil {
			continue
		}
		g := grant{schema: unquote(m[3]), table: unquote(m[4]), privileges: strings.Split(m[2], ", "), revoke: m[1] == "REVOKE"}
		if g.schema != "" && g.table == "" && !partialRevokes {
			g.pattern, _ = regexp.Compile("^" + grantWildcards.Replace(regexp.QuoteMeta(g.schema)) + "$")
		}
		gs = append(gs, g)
	}
	return gs
}

// allow reports whether the user is sure to have a privilege on a table, or with "" on a whole schema.
func (gs grants) allow(privilege, schema, table string) bool {
	var global, revoked bool
	var onSchema grants
	for _, g := range gs {
		switch {
		case g.schema == "":
			global = global || g.lists(privilege)
		case g.revoke:
			revoked = revoked || g.lists(privilege) && strings.EqualFold(g.schema, schema)
		case g.table != "":
			if g.lists(privilege) && g.schema == schema && g.table == table {
				return true
			}
		case g.schema == schema, g.pattern != nil && g.pattern.MatchString(schema):
			onSchema = append(onSchema, g)
		}
	}
	// Of the patterns that match a schema the server heeds only one, and prefers the very name.
	wide := func(g grant) bool { return grantEscapes.Replace(g.schema) != schema }
	if named := slices.DeleteFunc(slices.Clone(onSchema), wide); len(named) > 0 {
		onSchema = named
	}
	lacking := slices.ContainsFunc(onSchema, func(g grant) bool {
		return !slices.ContainsFunc(onSchema, func(same grant) bool { return same.schema == g.schema && same.lists(privilege) })
	})
	return global && !revoked || len(onSchema) > 0 && !lacking
}
