package servers

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
)

const childVariable = "ROUTECACHE_SERVERS_CHILD"

func child(t *testing.T, env ...string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(append(os.Environ(), childVariable+"=1", "TMPDIR="+t.TempDir()), env...)
	return cmd
}

func TestServerDiesWithTheTestBinary(t *testing.T) {
	if os.Getenv(childVariable) != "" {
		s := Redis(t)
		s.Freeze()
		fmt.Println("listening", s.Addr)
		_, _ = io.ReadAll(os.Stdin)
		return
	}
	binary(t, "redis-server")
	cmd := child(t)
	_, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		t.Fatal(err)
	}
	parent := Start(t, cmd)
	var addr string
	for lines, found := bufio.NewScanner(out), false; !found; {
		if !lines.Scan() {
			t.Fatal("the child started no server")
		}
		addr, found = strings.CutPrefix(lines.Text(), "listening ")
	}
	parent.Kill()
	Eventually(t, "the orphan has gone", func() error {
		l, err := net.Listen("tcp", addr)
		if err != nil {
			return err
		}
		return l.Close()
	})
}

func TestMissingBinary(t *testing.T) {
	if os.Getenv(childVariable) != "" {
		Memcached(t)
		return
	}
	for required, want := range map[string]string{"": "--- SKIP", "1": "--- FAIL"} {
		out, _ := child(t, "PATH="+t.TempDir(), "ROUTECACHE_REQUIRE_SERVERS="+required).CombinedOutput()
		if !strings.Contains(string(out), want) || !strings.Contains(string(out), "memcached is not installed") {
			t.Errorf("ROUTECACHE_REQUIRE_SERVERS=%s: want %s and the reason, got:\n%s", required, want, out)
		}
	}
}
