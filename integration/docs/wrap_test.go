package docs_test

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var declarationPattern = regexp.MustCompile(`^(import|type|func) `)

// source writes lines so that errors name their place in the page.
func (b block) source(lines []line) string {
	var s strings.Builder
	for i, l := range lines {
		if i == 0 || l.number != lines[i-1].number+1 {
			fmt.Fprintf(&s, "//line %s:%d\n", b.path, l.number)
		}
		s.WriteString(l.text + "\n")
	}
	return s.String()
}

func parse(fset *token.FileSet, source string) (*ast.File, error) {
	return parser.ParseFile(fset, "", source, 0)
}

func (b block) declares(lines []line) bool {
	_, err := parse(token.NewFileSet(), "package p\n"+b.source(lines))
	return err == nil
}

func (b block) isProgram() bool {
	return slices.ContainsFunc(b.lines, func(l line) bool { return strings.HasPrefix(l.text, "package ") })
}

// split parts a block's imports, its other declarations and its statements.
func (b block) split() (imports, declarations, statements []line) {
	all := b.declares(b.lines)
	for rest := b.lines; len(rest) > 0; {
		n, into := 1, &statements
		if all {
			into = &declarations
		}
		if m := declarationPattern.FindStringSubmatch(rest[0].text); m != nil {
			for n < len(rest) && !b.declares(rest[:n]) {
				n++
			}
			if into = &declarations; m[1] == "import" {
				into = &imports
			}
		}
		*into, rest = append(*into, rest[:n]...), rest[n:]
	}
	return imports, declarations, statements
}

// file returns a program as it is, and a fragment with whatever it leaves out.
func (b block) file(fset *token.FileSet) (*ast.File, error) {
	if b.isProgram() {
		return parse(fset, b.source(b.lines))
	}
	imports, declarations, statements := b.split()
	supplied := defaultSupplies()
	for _, marker := range b.markers {
		if b.declares([]line{marker}) {
			declarations = append(declarations, marker)
			continue
		}
		for name := range strings.FieldsSeq(marker.text) {
			flavour, ok := flavours[name]
			if !ok {
				return nil, fmt.Errorf("%s:%d: %q is neither a flavour nor a declaration", b.path, marker.number, marker.text)
			}
			supplied.add(flavour)
		}
	}

	head, body, results := "package p\n"+b.source(imports), b.source(declarations), ""
	for {
		// A supplied variable's type may need an import in turn.
		file, err := parse(fset, head+body+"func _() "+results+" {\n"+b.source(statements)+"panic(0)\n}")
		if err != nil {
			return nil, err
		}
		before := len(head) + len(body) + len(results)
		results = resultsOf(file.Decls[len(file.Decls)-1])
		for _, name := range undeclared(file) {
			if path, ok := supplied.imports[name]; ok {
				head += fmt.Sprintf("import %s %q\n", name, path)
			} else if typ, ok := supplied.variables[name]; ok {
				body += fmt.Sprintf("var %s %s\n", name, typ)
			}
		}
		if len(head)+len(body)+len(results) == before {
			return file, nil
		}
	}
}

var versionSuffix = regexp.MustCompile(`/v\d+$`)

func undeclared(file *ast.File) []string {
	var names []string
	for _, ident := range file.Unresolved {
		names = append(names, ident.Name)
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool {
		return slices.ContainsFunc(file.Imports, func(spec *ast.ImportSpec) bool {
			if spec.Name != nil {
				return spec.Name.Name == name
			}
			path := importPath(spec)
			return path == common.imports[name] || strings.HasSuffix("/"+versionSuffix.ReplaceAllString(path, ""), "/"+name)
		})
	})
}

func importPath(spec *ast.ImportSpec) string {
	path, _ := strconv.Unquote(spec.Path.Value)
	return path
}

// resultsOf lets statements return nothing, an error, or a value and an error.
func resultsOf(function ast.Decl) (results string) {
	ast.Inspect(function, func(n ast.Node) bool {
		if r, ok := n.(*ast.ReturnStmt); ok {
			results = []string{"", "error", "(any, error)"}[min(len(r.Results), 2)]
		}
		_, nested := n.(*ast.FuncLit)
		return !nested
	})
	return results
}
