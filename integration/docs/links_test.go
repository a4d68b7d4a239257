package docs_test

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	codePattern    = regexp.MustCompile("`[^`]*`")
	linkPattern    = regexp.MustCompile(`\]\(([^)\s]+)|^\[[^\]^]+\]:\s+(\S+)|(?:src|srcset|href)="([^"]+)"`)
	headingPattern = regexp.MustCompile(`^#{1,6}\s+(.*?)\s*$`)
	notInAnchor    = regexp.MustCompile(`[^\pL\pN_ -]`)
)

func TestLinksLeadSomewhere(t *testing.T) {
	for _, p := range manual(t) {
		for _, err := range brokenLinks(p) {
			t.Error(err)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	path := filepath.Join(t.TempDir(), "page.md")
	text := "# The `L1`, again\n[a](page.md#the-l1-again) [b](https://example.com/x) `f[T](x)`\n" +
		"[c](gone.md) [d](#gone) <img src=\"gone.png\">"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if errs := brokenLinks(parsePage(path, text)); len(errs) != 3 {
		t.Errorf("got %q, want the three links to what is gone", errs)
	}
}

func brokenLinks(p page) (errs []error) {
	for _, l := range p.prose {
		for _, m := range linkPattern.FindAllStringSubmatch(codePattern.ReplaceAllString(l.text, ""), -1) {
			link := m[1] + m[2] + m[3]
			if err := follow(p.path, link); err != nil {
				errs = append(errs, fmt.Errorf("%s:%d: %s: %w", p.name(), l.number, link, err))
			}
		}
	}
	return errs
}

func follow(from, link string) error {
	u, err := url.Parse(link)
	if err != nil || u.IsAbs() {
		return err
	}
	path := from
	if u.Path != "" {
		path = filepath.Join(filepath.Dir(from), u.Path)
	}
	if u.Fragment == "" || filepath.Ext(path) != ".md" {
		_, err := os.Stat(path)
		return err
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for _, l := range parsePage(path, string(text)).prose {
		if m := headingPattern.FindStringSubmatch(l.text); m != nil && anchor(m[1]) == u.Fragment {
			return nil
		}
	}
	return fmt.Errorf("no heading has the anchor %q", u.Fragment)
}

func anchor(heading string) string {
	return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
}
