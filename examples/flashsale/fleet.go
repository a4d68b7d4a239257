package main

import (
	"bufio"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"time"
)

// patience limits any one request.
const patience = time.Minute

// fleet is the node processes, and the client that talks to them.
type fleet struct {
	nodes      []node
	env        []string
	client     *http.Client
	dropSchema func() error
}

type node struct {
	addr  string
	cmd   *exec.Cmd
	input io.Closer
}

// newFleet keeps the run apart from whatever else the servers hold.
func newFleet(ctx context.Context, s settings) (*fleet, error) {
	name := "flashsale_" + strings.ToLower(rand.Text()[:8])
	f := &fleet{
		nodes:      make([]node, s.nodes),
		env:        append(os.Environ(), fmt.Sprintf("%s=%s: %d", nodeVariable, name, s.storeTimeout)),
		client:     &http.Client{Timeout: patience, Transport: &http.Transport{MaxConnsPerHost: 64, MaxIdleConnsPerHost: 64}},
		dropSchema: func() error { return nil },
	}
	dsn := os.Getenv("DATABASE_URL")
	if dsn == "" {
		return f, nil
	}
	if err := execute(ctx, dsn, "CREATE SCHEMA "+name); err != nil {
		return nil, err
	}
	f.env = append(f.env, "DATABASE_URL="+inSchema(dsn, name))
	f.dropSchema = func() error { return execute(context.WithoutCancel(ctx), dsn, "DROP SCHEMA "+name+" CASCADE") }
	return f, nil
}

func execute(ctx context.Context, dsn, statement string) error {
	db, err := sql.Open("pgx", dsn)
	if err == nil {
		defer db.Close()
		_, err = db.ExecContext(ctx, statement)
	}
	if err != nil {
		return fmt.Errorf("%s at DATABASE_URL: %w", statement, err)
	}
	return nil
}

// inSchema takes both forms of a connection string: a URL, and keyword=value pairs.
func inSchema(dsn, schema string) string {
	u, err := url.Parse(dsn)
	if err != nil || u.Scheme == "" {
		return dsn + " search_path=" + schema
	}
	query := u.Query()
	query.Set("search_path", schema)
	u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	return u.String()
}

// each calls do for all nodes at once.
func (f *fleet) each(do func(i int) error) error {
	errs := make([]error, len(f.nodes))
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() { errs[i] = do(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// start runs this program again for each node, and returns what they run on.
func (f *fleet) start() (setup string, err error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	err = f.each(func(i int) error {
		cmd := exec.Command(self)
		cmd.Env, cmd.Stderr = f.env, os.Stderr
		input, inErr := cmd.StdinPipe()
		output, outErr := cmd.StdoutPipe()
		if err := errors.Join(inErr, outErr); err != nil {
			return err
		}
		if err := cmd.Start(); err != nil {
			return err
		}
		line, err := bufio.NewReader(output).ReadString('\n')
		addr, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		if f.nodes[i] = (node{addr, cmd, input}); err != nil {
			return fmt.Errorf("node %d did not start", i+1)
		}
		if i == 0 {
			setup = rest
		}
		return nil
	})
	return setup, err
}

func (f *fleet) stop() error {
	f.client.CloseIdleConnections()
	return f.each(func(i int) error {
		n := f.nodes[i]
		if f.nodes[i] = (node{}); n.cmd == nil {
			return nil
		}
		n.input.Close()
		defer time.AfterFunc(15*time.Second, func() { _ = n.cmd.Process.Kill() }).Stop()
		if err := n.cmd.Wait(); err != nil {
			return fmt.Errorf("node %d: %w", i+1, err)
		}
		return nil
	})
}

func (f *fleet) close() error { return errors.Join(f.stop(), f.dropSchema()) }

// control gives all nodes a command at once, and adds up their answers.
func (f *fleet) control(ctx context.Context, command string) (sum int64, err error) {
	answers := make([]int64, len(f.nodes))
	err = f.each(func(i int) error {
		res, err := f.send(ctx, f.client, i, request{method: http.MethodPost, path: "/" + command})
		if err == nil {
			answers[i], err = strconv.ParseInt(res.body, 10, 64)
		}
		return err
	})
	for _, n := range answers {
		sum += n
	}
	return sum, err
}

// queriesDuring counts what all nodes send to the database while do runs.
func (f *fleet) queriesDuring(ctx context.Context, do func() error) (int64, error) {
	before, err := f.control(ctx, "queries")
	if err != nil {
		return 0, err
	}
	if err := do(); err != nil {
		return 0, err
	}
	after, err := f.control(ctx, "queries")
	return after - before, err
}

type request struct {
	method, host, path, body string
	held                     bool
}

type response struct {
	body      string
	cache     string // X-Cache
	collapsed bool   // it waited for another request's query
}

// send asks node i, counting round if there are fewer. Any status but 200 is an error.
func (f *fleet) send(ctx context.Context, client *http.Client, i int, r request) (response, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, "http://"+f.nodes[i%len(f.nodes)].addr+r.path, strings.NewReader(r.body))
	if err != nil {
		return response{}, err
	}
	if req.Host = r.host; r.held {
		req.Header.Set(heldHeader, "1")
	}
	res, err := client.Do(req)
	if err != nil {
		return response{}, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", r.path, res.Status, strings.TrimSpace(string(body)))
	}
	return response{string(body), res.Header.Get("X-Cache"), strings.Contains(res.Header.Get("Cache-Status"), "collapsed")}, err
}
