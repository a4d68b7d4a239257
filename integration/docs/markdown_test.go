// Package docs_test checks the manual: its Go blocks compile and its links lead somewhere.
package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const root = "../.."

type page struct {
	path   string
	prose  []line
	blocks []block
}

type line struct {
	number int
	text   string
}

// block is a fenced Go block, with the "go:" comments just above it.
type block struct {
	path    string
	lines   []line
	markers []line
}

var (
	fencePattern  = regexp.MustCompile("^(\\s*)(```+|~~~+)\\s*(\\w*)")
	markerPattern = regexp.MustCompile(`^\s*<!--\s*go:\s*(.*?)\s*-->\s*$`)
)

func manual(t *testing.T) []page {
	t.Helper()
	var pages []page
	for _, pattern := range []string{"*.md", "docs/*.md", "examples/*.md", "examples/*/*.md"} {
		paths, _ := filepath.Glob(filepath.Join(root, pattern))
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			pages = append(pages, parsePage(path, string(text)))
		}
	}
	if len(pages) == 0 {
		t.Fatal("found no page")
	}
	return pages
}

func (p page) name() string { return strings.TrimPrefix(filepath.ToSlash(p.path), root+"/") }

func parsePage(path, text string) page {
	p := page{path: path}
	var markers []line
	var indent, fence string
	var isGo bool
	for i, text := range strings.Split(text, "\n") {
		if fence != "" {
			if strings.HasPrefix(strings.TrimSpace(text), fence) {
				fence = ""
			} else if isGo {
				b := &p.blocks[len(p.blocks)-1]
				b.lines = append(b.lines, line{i + 1, strings.TrimPrefix(text, indent)})
			}
			continue
		}
		if m := fencePattern.FindStringSubmatch(text); m != nil {
			indent, fence, isGo = m[1], m[2], m[3] == "go" || m[3] == "golang"
			if isGo {
				p.blocks = append(p.blocks, block{path: p.name(), markers: markers})
			}
			markers = nil
		} else if m := markerPattern.FindStringSubmatch(text); m != nil {
			markers = append(markers, line{i + 1, m[1]})
		} else if strings.TrimSpace(text) != "" {
			p.prose, markers = append(p.prose, line{i + 1, text}), nil
		}
	}
	return p
}
