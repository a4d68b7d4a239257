package redisstore

import (
	"context"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/batch"
)

// alwaysFits is the lowest that Redis's limit on a value can be set.
const alwaysFits = 1 << 20

// hashOf returns what to send in place of an old value, which nearly halves a swap, or "". A short
// value would save nothing, and a long one is an entry, whose bytes a client may have chosen.
func hashOf(old []byte) string {
	if len(old) < 64 || len(old) > 256 {
		return ""
	}
	sum := sha1.Sum(old)
	return hex.EncodeToString(sum[:])
}

// An empty argument stands for no value. MGET, unlike GET, reads a key of
// another type as missing, and SET then replaces it. A fourth argument says that
// the first is the SHA-1 of the old value.
const swapSource = `local value = redis.call('MGET', KEYS[1])[1] or ''
if (ARGV[4] and redis.sha1hex(value) or value) ~= ARGV[1] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1`

var swapScript = newScript(swapSource)

type script struct{ source, hash string }

func newScript(source string) script { return script{source, redis.NewScript(source).Hash()} }

// scriptArgs starts the arguments for [script.run], with room for more, of which the first
// are the declared keys.
func scriptArgs(declared, more int) []any { return append(make([]any, 2, 3+more), declared) }

// run runs a script once, and sends its source only if the server lacks it.
func (sc script) run(ctx context.Context, server redis.UniversalClient, args []any) (*redis.Cmd, error) {
	args[0], args[1] = "evalsha", sc.hash
	cmd := redis.NewCmd(ctx, args...)
	err := send(ctx, server, once{cmd})
	if hasPrefix(err, "NOSCRIPT") {
		cmd = redis.NewCmd(ctx, append([]any{"eval", sc.source}, args[2:]...)...)
		err = send(ctx, server, once{cmd})
	}
	return cmd, err
}

func (s *Store) eval(ctx context.Context, sc script, keys []string, args ...any) (*redis.Cmd, error) {
	all := scriptArgs(len(keys), len(keys)+len(args))
	for _, key := range keys {
		all = append(all, key)
	}
	return sc.run(ctx, s.client, append(all, args...))
}

// once is a command that go-redis does not send again when the reply is lost.
// A second swap would report that it lost to the first, and a second SET could
// undo a later write.
type once struct{ *redis.Cmd }

func (once) NoRetry() bool { return true }

func send(ctx context.Context, server redis.UniversalClient, cmd once) error {
	if err := server.Process(ctx, cmd); err != nil {
		return err
	}
	return cmd.Err()
}

// Set implements [routecache.Store]. An item that is too large leaves its key
// empty, and the others are still written.
func (s *Store) Set(ctx context.Context, items []routecache.Item) error {
	err := s.onServers(ctx, func() error { return s.set(ctx, items) })
	if redis.IsOOMError(err) {
		// A full server still answers reads, and still deletes. Losing an epoch
		// invalidates as surely as replacing it.
		pipe := s.client.Pipeline()
		for _, item := range items {
			pipe.Del(ctx, item.Key)
		}
		_, _ = pipe.Exec(ctx)
	}
	return wrap("set", err)
}

// set scatters all items or none, since two may have one key.
func (s *Store) set(ctx context.Context, items []routecache.Item) error {
	if !s.sharded() || len(items) < 2 {
		return s.setEach(ctx, items)
	}
	steps := make([]batch.Step, len(items))
	for i, item := range items {
		steps[i] = batch.Step{Op: batch.Set, Key: item.Key, Value: item.Value, TTL: item.TTL}
	}
	unfit := func(step batch.Step) bool { return !s.fitsScript(step) }
	if slices.ContainsFunc(steps, unfit) || !s.scriptsReach(ctx, steps[0].Key) {
		return s.setEach(ctx, items)
	}
	results := make([]batch.Result, len(steps))
	if err := s.writeByServer(ctx, steps, results); err != nil {
		return err
	}
	var left []routecache.Item
	for i, item := range items {
		if !results[i].Done {
			left = append(left, item)
		}
	}
	return s.setEach(ctx, left)
}

func (s *Store) setEach(ctx context.Context, items []routecache.Item) error {
	var tooLarge error
	var cmds []once
	for _, item := range items {
		s.large.note(item.Key, item.Value)
		cmd := once{redis.NewCmd(ctx, "set", item.Key, item.Value, "px", milliseconds(item.TTL))}
		if len(item.Value) <= min(alwaysFits, s.maxValueSize) {
			cmds = append(cmds, cmd)
			continue
		}
		// Alone, because a refusal takes the rest of a pipeline with it.
		err := s.writeOrDrop(item,
			func() error { return send(ctx, s.client, cmd) },
			func() error { return s.client.Del(ctx, item.Key).Err() })
		if errors.Is(err, routecache.ErrTooLarge) {
			tooLarge = err
		} else if err != nil {
			return err
		}
	}
	if err := s.sendAll(ctx, cmds); err != nil {
		return err
	}
	return tooLarge
}

func (s *Store) sendAll(ctx context.Context, cmds []once) error {
	if len(cmds) == 1 {
		return send(ctx, s.client, cmds[0])
	}
	pipe := s.client.Pipeline()
	for _, cmd := range cmds {
		_ = pipe.Process(ctx, cmd) // only queues
	}
	_, err := pipe.Exec(ctx)
	return err
}

// CompareAndSwap implements [routecache.Store] with a Lua script. A key that is
// not a string counts as absent.
func (s *Store) CompareAndSwap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	var swapped bool
	err := s.onServers(ctx, func() error {
		return s.writeOrDrop(item,
			func() (err error) {
				swapped, err = s.swap(ctx, old, item)
				return err
			},
			func() error {
				_, err := s.swap(ctx, old, routecache.Item{Key: item.Key})
				return err
			})
	})
	return swapped && err == nil, wrap("compare and swap", err)
}

func (s *Store) swap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	args := []any{old, item.Value, milliseconds(item.TTL)}
	if hash := hashOf(old); hash != "" {
		args[0] = hash
		args = append(args, "")
	}
	cmd, err := s.eval(ctx, swapScript, []string{item.Key}, args...)
	if err != nil {
		return false, err
	}
	return cmd.Bool()
}

// writeOrDrop writes item or, if it is too large, drops what it would replace.
func (s *Store) writeOrDrop(item routecache.Item, write, drop func() error) error {
	size := len(item.Value)
	if size <= s.maxValueSize {
		if err := write(); size <= alwaysFits || !refused(err) {
			return err
		}
	}
	err := drop()
	if refused(err) { // it was given the connection that the server is closing
		err = drop()
	}
	if err != nil {
		return err
	}
	return fmt.Errorf("%d bytes: %w", size, routecache.ErrTooLarge)
}

// refused reports whether err is how Redis turns down a large value. It hangs
// up while the client is still sending, so its reason is often lost; a server
// that has really gone fails the drop that follows too.
func refused(err error) bool {
	return hasPrefix(err, "Protocol error: invalid bulk length") ||
		errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, io.EOF)
}

func milliseconds(ttl time.Duration) int64 {
	return int64((ttl-1)/time.Millisecond) + 1
}
