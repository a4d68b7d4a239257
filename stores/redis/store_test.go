package redisstore

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
)

type environment map[string]string

func (e environment) apply(t *testing.T) {
	for _, name := range []string{"REDIS_TLS_URL", "REDIS_URL", "REDIS_HOST", "REDIS_PORT"} {
		t.Setenv(name, e[name])
	}
}

func TestClientFromEnv(t *testing.T) {
	for _, tt := range []struct {
		env  environment
		want string
	}{
		{environment{"REDIS_TLS_URL": "rediss://:p%2Fw@127.0.0.1:1/2", "REDIS_URL": "redis://127.0.0.1:2"}, "127.0.0.1:1 db=2 password=p/w tls=true"},
		{environment{"REDIS_URL": "redis://127.0.0.1:2\n", "REDIS_HOST": "localhost"}, "127.0.0.1:2 db=0 password= tls=false"},
		{environment{"REDIS_URL": "unix:///run/cache.sock?db=3"}, "/run/cache.sock db=3 password= tls=false"},
		{environment{"REDIS_HOST": "localhost"}, "localhost:6379 db=0 password= tls=false"},
		{environment{"REDIS_HOST": "::1", "REDIS_PORT": "3"}, "[::1]:3 db=0 password= tls=false"},
	} {
		tt.env.apply(t)
		client, err := ClientFromEnv()
		if err != nil {
			t.Fatalf("%v: %v", tt.env, err)
		}
		o := client.Options()
		if got := fmt.Sprintf("%s db=%d password=%s tls=%t", o.Addr, o.DB, o.Password, o.TLSConfig != nil); got != tt.want {
			t.Errorf("%v: got %s, want %s", tt.env, got, tt.want)
		}
		_ = client.Close()
	}
}

func TestClientFromEnvNamesTheVariableAndHidesThePassword(t *testing.T) {
	for _, tt := range []struct{ name, value string }{
		{"REDIS_TLS_URL", "redis://:secret@localhost"},
		{"REDIS_URL", "http://:secret@localhost"},
		{"REDIS_URL", "redis://user:secret/x@localhost"},
		{"REDIS_URL", "redis://:1/secret@localhost"},
		{"REDIS_URL", "redis://:1#secret@localhost"},
		{"REDIS_URL", "redis://:secret%zz@localhost"},
		{"REDIS_URL", "redis://:secret@localhost:99999"},
		{"REDIS_URL", "redis://localhost?secret=1"},
		{"REDIS_URL", "redis:6379"},
		{"REDIS_HOST", "redis://:secret@localhost"},
		{"REDIS_HOST", "localhost:6379"},
		{"REDIS_PORT", "secret"},
		{"REDIS_PORT", "0"},
	} {
		env := environment{"REDIS_HOST": "localhost"}
		env[tt.name] = tt.value
		env.apply(t)
		if _, err := ClientFromEnv(); err == nil || !strings.Contains(err.Error(), tt.name) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s=%s: got %v", tt.name, tt.value, err)
		}
	}
}

func TestClientFromEnvWithNothingSet(t *testing.T) {
	environment{}.apply(t)
	if _, err := ClientFromEnv(); !errors.Is(err, ErrNotConfigured) {
		t.Errorf("got %v, want ErrNotConfigured", err)
	}
}

func TestLifetimesRoundUp(t *testing.T) {
	for ttl, want := range map[time.Duration]int64{1: 1, time.Millisecond: 1, time.Millisecond + 1: 2, math.MaxInt64: 9223372036855} {
		if got := milliseconds(ttl); got != want {
			t.Errorf("%v: got %d ms, want %d", ttl, got, want)
		}
	}
}

func TestWiringMistakesPanic(t *testing.T) {
	for want, mistake := range map[string]func(){
		"redisstore: New":             func() { New(nil) },
		"redisstore: MaxValueSize(0)": func() { MaxValueSize(0) },
	} {
		t.Run(want, func(t *testing.T) {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.HasPrefix(got, want) {
					t.Errorf("panicked with %s", got)
				}
			}()
			mistake()
		})
	}
}
