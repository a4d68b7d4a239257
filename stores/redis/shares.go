package redisstore

import (
	"cmp"
	"context"
	_ "embed"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
)

// A Cluster refuses a command whose keys are in several slots. But a script may use any key of
// its server, and fails at one that is elsewhere. So on a Cluster, and on a Ring, a call is
// one script for each server concerned. If that fails, each key gets a command of its own.

//go:embed read.lua
var readSource string

var readScript = newScript(readSource)

// maxScripted is the largest value that goes through these scripts. Lua takes the server a
// microsecond for each KiB, which is sixty times what GET takes.
const maxScripted = 16 << 10

// share is the part of a call that concerns one server.
type share struct {
	// server follows no redirection, which would hold for the first key alone.
	server redis.UniversalClient
	places []int  // of its keys among those of the call
	id     string // the server's answer about its replication id
}

func (s *Store) divide(ctx context.Context, keys []string) ([]share, error) {
	shares := make([]share, 0, 4)
	for i, key := range keys {
		server, err := s.serverOf(ctx, key)
		if err != nil {
			return nil, err
		}
		at := slices.IndexFunc(shares, func(sh share) bool { return s.single || sh.server == server })
		if at < 0 {
			at, shares = len(shares), append(shares, share{server: server, places: make([]int, 0, min(len(keys), 8))})
		}
		shares[at].places = append(shares[at].places, i)
	}
	return shares, nil
}

// eachShare calls do side by side.
func eachShare(shares []share, do func(*share) error) error {
	errs := make([]error, len(shares))
	var others sync.WaitGroup
	for i := 1; i < len(shares); i++ {
		others.Go(func() { errs[i] = do(&shares[i]) })
	}
	errs[0] = do(&shares[0])
	others.Wait()
	return cmp.Or(errs...)
}

// declared is how many of a share's keys its script is told of.
func (s *Store) declared(sh *share) int {
	if s.cluster != nil {
		return 1
	}
	return len(sh.places)
}

func (s *Store) getByServer(ctx context.Context, keys []string, values [][]byte) error {
	shares, err := s.divide(ctx, keys)
	if err != nil {
		return err
	}
	wantsID := s.timeline.asksEachRead()
	if err := eachShare(shares, func(sh *share) error { return s.readShare(ctx, sh, keys, values, wantsID) }); err != nil {
		return err
	}
	var seen []string
	for i := 0; wantsID && i < len(shares); i++ {
		if seen, err = appendID(seen, shares[i].id, nil); err != nil {
			break
		}
	}
	return s.timeline.afterRead(ctx, keys, seen, err)
}

func (s *Store) readShare(ctx context.Context, sh *share, keys []string, values [][]byte, wantsID bool) error {
	args := scriptArgs(s.declared(sh), len(sh.places)+2)
	for _, i := range sh.places {
		args = append(args, keys[i])
	}
	cmd, err := readScript.run(ctx, sh.server, append(args, s.readCommand, wantsID))
	if err != nil {
		return err
	}
	reply, _ := cmd.Val().([]any)
	if len(reply) != 1+len(sh.places) {
		return errBadReply
	}
	sh.id, _ = reply[0].(string)
	for n, i := range sh.places {
		value, _ := reply[1+n].(string)
		values[i] = view(value)
	}
	return nil
}

// largeKeys remembers keys whose values were too large for a script. It forgets some.
type largeKeys [4096]atomic.Uint64

var largeSeed = maphash.MakeSeed()

func (l *largeKeys) note(key string, value []byte) {
	if len(value) > maxScripted {
		hash := maphash.String(largeSeed, key)
		l[hash%uint64(len(l))].Store(hash)
	}
}

func (l *largeKeys) has(key string) bool {
	hash := maphash.String(largeSeed, key)
	return l[hash%uint64(len(l))].Load() == hash
}
