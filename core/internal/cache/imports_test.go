package cache

import (
	"os/exec"
	"strings"
	"testing"
)

func TestTheCacheImportsNothingOfHTTP(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil || !strings.Contains(string(out), "/cache/tier\n") {
		t.Fatalf("go list gave %q, %v", out, err)
	}
	for path := range strings.FieldsSeq(string(out)) {
		if strings.Contains(path, "http") {
			t.Errorf("the cache depends on %s", path)
		}
	}
}
