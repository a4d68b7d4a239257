package servers

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Server is one redis-server or memcached process.
type Server struct {
	*Process
	// Addr is its host and port, which a restart keeps.
	Addr string

	t       testing.TB
	port    int
	dir     string
	argv    []string
	dialect dialect
}

type dialect struct {
	flush, stats string
	// The reply to identify holds pidPrefix and the process id.
	identify, pidPrefix string
}

var (
	redisDialect     = dialect{flush: "FLUSHALL", stats: "INFO", identify: "INFO server", pidPrefix: "process_id:"}
	memcachedDialect = dialect{flush: "flush_all", stats: "stats", identify: "stats", pidPrefix: "STAT pid "}
)

// Redis starts a redis-server that saves nothing. Any args are added to its
// command line, as in "--maxmemory", "8mb".
//
// In a test whose name contains "Valkey", this and every other Redis is a valkey-server.
func Redis(t testing.TB, args ...string) *Server {
	t.Helper()
	return startRedis(t, "", append([]string{"--save", "", "--repl-diskless-sync-delay", "0"}, args...))
}

// redisProgram is Valkey in a test or subtest with that word in its name.
func redisProgram(t testing.TB) string {
	if strings.Contains(t.Name(), "Valkey") {
		return "valkey-server"
	}
	return "redis-server"
}

func startRedis(t testing.TB, config string, args []string) *Server {
	t.Helper()
	path := binary(t, redisProgram(t))
	s := newServer(t, redisDialect)
	file := filepath.Join(s.dir, "redis.conf")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	s.argv = append([]string{path, file, "--bind", "127.0.0.1", "--port", strconv.Itoa(s.port)}, args...)
	s.start()
	return s
}

// Memcached starts a memcached. Any args are added to its command line.
func Memcached(t testing.TB, args ...string) *Server {
	t.Helper()
	path := binary(t, "memcached")
	s := newServer(t, memcachedDialect)
	s.argv = append([]string{path, "-l", "127.0.0.1", "-p", strconv.Itoa(s.port), "-U", "0", "-t", "2"}, args...)
	if os.Geteuid() == 0 {
		s.argv = append(s.argv, "-u", "nobody")
	}
	s.start()
	return s
}

func newServer(t testing.TB, d dialect) *Server {
	t.Helper()
	port := freePort(t)
	return &Server{Addr: loopback(port), t: t, port: port, dir: t.TempDir(), dialect: d}
}

func (s *Server) start() {
	s.t.Helper()
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.Command(s.argv[0], s.argv[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.dir, log, log
	s.Process = Start(s.t, cmd)

	Eventually(s.t, s.argv[0]+" answers", func() error {
		select {
		case <-s.exited:
			output, _ := os.ReadFile(log.Name())
			s.t.Fatalf("%v exited:\n%s", s.argv, output)
		default:
		}
		return s.expect(s.dialect.identify, fmt.Sprintf("%s%d\r\n", s.dialect.pidPrefix, cmd.Process.Pid))
	})
}

// Restart kills the server if it is running and starts it on the same port. It
// comes back empty, unless Redis was told to SAVE.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	s.start()
}

// Flush empties the server.
func (s *Server) Flush() {
	s.t.Helper()
	s.Do(s.dialect.flush)
}

// Do sends one line, such as "SCRIPT FLUSH", on a connection of its own and
// returns the reply, which must not be an error or a Redis array.
func (s *Server) Do(command string) string {
	s.t.Helper()
	reply, err := s.ask(command)
	if err != nil {
		s.t.Fatalf("%s on %s: %v", command, s.Addr, err)
	}
	return reply
}

// Stat returns a number from Redis's INFO or Memcached's stats.
func (s *Server) Stat(name string) int {
	s.t.Helper()
	match := regexp.MustCompile(`(?m)^(?:STAT )?` + name + `[: ](\d+)`).FindStringSubmatch(s.Do(s.dialect.stats))
	if match == nil {
		s.t.Fatalf("%s reports no %s", s.Addr, name)
	}
	n, _ := strconv.Atoi(match[1])
	return n
}

func (s *Server) expect(command, want string) error {
	reply, err := s.ask(command)
	if err == nil && !strings.Contains(reply, want) {
		err = fmt.Errorf("%s on %s lacks %q:\n%s", command, s.Addr, want, reply)
	}
	return err
}

func (s *Server) ask(command string) (string, error) {
	conn, err := net.DialTimeout("tcp", s.Addr, patience)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := io.WriteString(conn, command+"\r\n"); err != nil {
		return "", err
	}
	return readReply(bufio.NewReader(conn))
}

func readReply(r *bufio.Reader) (string, error) {
	line, err := r.ReadString('\n')
	switch {
	case err != nil:
		return "", err
	case line[0] == '-' || strings.Contains(line, "ERROR"):
		return "", fmt.Errorf("the server said %q", line)
	case strings.HasPrefix(line, "STAT "):
		rest, err := readReply(r)
		return line + rest, err
	case line[0] == '$':
		size, _ := strconv.Atoi(strings.TrimSpace(line[1:]))
		bulk := make([]byte, max(size, 0))
		_, err := io.ReadFull(r, bulk)
		return string(bulk), err
	}
	return strings.TrimSpace(strings.TrimLeft(line, "+:")), nil
}
