package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"time"
)

// startRedis runs a redis-server on a free loopback port until the row ends.
func startRedis(s *session) (addr string, err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	addr = l.Addr().String()
	_, port, _ := net.SplitHostPort(addr)
	if err := l.Close(); err != nil {
		return "", err
	}

	// The shell ends the server when its input closes, so also if this process crashes.
	const script = `exec 3<&0; (trap '' INT TERM HUP; read -r _ <&3; kill -9 $$) >/dev/null 2>&1 & exec "$@"`
	path, err := exec.LookPath("redis-server")
	if err != nil {
		return "", fmt.Errorf("%w; make bench installs it", err)
	}
	cmd := exec.Command("sh", "-c", script, "sh", path, "--bind", "127.0.0.1", "--port", port, "--save", "")
	input, inErr := cmd.StdinPipe()
	output, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return "", err
	}
	if err := cmd.Start(); err != nil {
		return "", err
	}
	s.onEnd(func() error { return errors.Join(input.Close(), cmd.Wait()) })

	// Its own word, rather than an answer on the port, shows that the server is ours.
	defer time.AfterFunc(30*time.Second, func() { _ = input.Close() }).Stop()
	var said strings.Builder
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if strings.Contains(lines.Text(), "Ready to accept connections") {
			go func() { _, _ = io.Copy(io.Discard, output) }()
			return addr, nil
		}
		fmt.Fprintln(&said, lines.Text())
	}
	return "", fmt.Errorf("redis-server did not start:\n%s", &said)
}
