package servers

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// Varnish starts a varnishd with this VCL, and returns its URL.
// All of its limits on headers are the default ones.
func Varnish(t testing.TB, vcl string) string {
	t.Helper()
	path, dir, addr := binary(t, "varnishd"), t.TempDir(), loopback(freePort(t))
	file := filepath.Join(dir, "default.vcl")
	if err := os.WriteFile(file, []byte(vcl), 0o600); err != nil {
		t.Fatal(err)
	}
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command(path, "-F", "-j", "none", "-T", "none", "-a", addr, "-f", file, "-n", filepath.Join(dir, "work"),
		"-s", "malloc,16m", "-p", "thread_pools=1", "-p", "thread_pool_min=10", "-p", "vsl_space=1m")
	cmd.Stdout, cmd.Stderr = log, log
	p := Start(t, cmd)
	t.Cleanup(func() { // so that it takes its child along before the folder is removed
		_ = cmd.Process.Signal(syscall.SIGTERM)
		<-p.exited
	})
	url := "http://" + addr
	Eventually(t, "varnishd answers", func() error {
		select {
		case <-p.exited:
			output, _ := os.ReadFile(log.Name())
			t.Fatalf("varnishd exited:\n%s", output)
		default:
		}
		req, _ := http.NewRequest(http.MethodOptions, url, nil)
		res, err := (&http.Client{Timeout: patience}).Do(req)
		if err != nil {
			return fmt.Errorf("asking %s: %w", addr, err)
		}
		return res.Body.Close()
	})
	return url
}
