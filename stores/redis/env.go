package redisstore

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// ErrNotConfigured is returned by [ClientFromEnv] when none of its variables is set.
var ErrNotConfigured = errors.New("redisstore: none of REDIS_TLS_URL, REDIS_URL and REDIS_HOST is set")

// ClientFromEnv returns a client for one server, from the first of these that
// is set:
//
//   - REDIS_TLS_URL, which must be a rediss:// URL
//   - REDIS_URL, in any form that [redis.ParseURL] takes
//   - REDIS_HOST, with REDIS_PORT (6379 by default)
//
// The client connects on first use and honours context deadlines; the caller
// closes it. Errors name the variable and never quote its value.
func ClientFromEnv() (*redis.Client, error) {
	options, err := optionsFromEnv()
	if err != nil {
		return nil, err
	}
	options.ContextTimeoutEnabled = true
	return redis.NewClient(options), nil
}

func optionsFromEnv() (*redis.Options, error) {
	if url := env("REDIS_TLS_URL"); url != "" {
		options, err := parseURL("REDIS_TLS_URL", url)
		if err == nil && options.TLSConfig == nil {
			return nil, errors.New("redisstore: REDIS_TLS_URL must start with rediss://")
		}
		return options, err
	}
	if url := env("REDIS_URL"); url != "" {
		return parseURL("REDIS_URL", url)
	}
	host := env("REDIS_HOST")
	if host == "" {
		return nil, ErrNotConfigured
	}
	host = strings.Trim(host, "[]")
	if strings.ContainsAny(host, ":/@ ") && net.ParseIP(host) == nil {
		return nil, errors.New("redisstore: REDIS_HOST must be a bare host name or IP address; use REDIS_PORT or REDIS_URL for the rest")
	}
	port := cmp.Or(env("REDIS_PORT"), "6379")
	if !validPort(port) {
		return nil, errors.New("redisstore: REDIS_PORT must be a number from 1 to 65535")
	}
	return &redis.Options{Addr: net.JoinHostPort(host, port)}, nil
}

func parseURL(variable, url string) (*redis.Options, error) {
	// The parser's errors quote the URL or a part of it, and after an
	// unescaped character any part can be the password.
	invalid := fmt.Errorf("redisstore: %s must look like redis[s]://[user:password@]host[:port][/db][?option=value], "+
		"with the password percent-encoded and only options that go-redis knows", variable)
	options, err := redis.ParseURL(url)
	if err != nil || strings.Contains(url, "#") {
		return nil, invalid
	}
	if options.Network != "unix" {
		_, port, err := net.SplitHostPort(options.Addr)
		if err != nil || !validPort(port) || !strings.Contains(url, "://") {
			return nil, invalid
		}
	}
	return options, nil
}

func validPort(port string) bool {
	n, err := strconv.ParseUint(port, 10, 16)
	return err == nil && n > 0
}

func env(name string) string { return strings.TrimSpace(os.Getenv(name)) }
