package redisstore

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/routecache/routecache/core/batch"
)

// A proxy that shards, such as twemproxy or Envoy, sends a script to the server of its first
// key, where it then reads and writes other keys that nobody else will find. So no script is
// given several keys until a probe has shown that each address is one server.
const (
	probeKeys    = 64
	probeKeyLife = 10 * time.Second
	// verdictLife is how long a probe's success counts, and the longest pause after a failure.
	verdictLife   = time.Minute
	minProbePause = 100 * time.Millisecond
)

var errElsewhere = errors.New("a key is on another server")

// verdict is the result of one probe.
type verdict struct {
	passed   bool
	timeline uint64 // of the servers that were probed
	at       time.Time
	life     time.Duration
}

type prober struct {
	last    atomic.Pointer[verdict]
	running sync.Mutex
}

// scriptsReach reports whether a script may be given several keys of one server. key is any
// key that the store's user may write.
func (s *Store) scriptsReach(ctx context.Context, key string) bool {
	p := &s.prober
	v := p.last.Load()
	if !s.applies(v) {
		p.running.Lock()
		defer p.running.Unlock()
		if v = p.last.Load(); !s.applies(v) {
			v = s.judge(ctx, key, nil)
		}
	} else if time.Since(v.at) > v.life && p.running.TryLock() {
		go func() {
			defer p.running.Unlock()
			s.judge(ctx, key, v)
		}()
	}
	return v.passed
}

func (s *Store) applies(v *verdict) bool {
	return v != nil && v.timeline == s.timeline.last.Load().hash
}

// judge probes, and keeps the verdict. It goes on if the caller gives up, or it might never
// finish on a distant server.
func (s *Store) judge(ctx context.Context, key string, previous *verdict) *verdict {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), checkTimeout)
	defer cancel()
	v := &verdict{passed: s.probe(ctx, key) == nil, life: verdictLife}
	if !v.passed {
		v.life = minProbePause
		if previous != nil && !previous.passed {
			v.life = min(2*previous.life, verdictLife)
		}
	}
	v.timeline, v.at = s.timeline.last.Load().hash, time.Now()
	s.prober.last.Store(v)
	return v
}

// probe makes two trials. Most proxies that shard refuse a script without a key, even while
// they have one server. And through any of them, keys that a script has written are missing
// when they are read by name. Its keys begin like key, which an ACL therefore allows.
func (s *Store) probe(ctx context.Context, key string) error {
	keys, steps, results := make([]string, probeKeys), make([]batch.Step, probeKeys), make([]batch.Result, probeKeys)
	for i := range keys {
		keys[i] = key + rand.Text()[:8]
		steps[i] = batch.Step{Op: batch.Set, Key: keys[i], Value: []byte("1"), TTL: probeKeyLife}
	}
	shares, err := s.divide(ctx, keys)
	if err != nil {
		return err
	}
	if err := eachShare(shares, func(sh *share) error {
		return send(ctx, sh.server, once{redis.NewCmd(ctx, "eval", "return 1", 0)})
	}); err != nil {
		return err
	}
	write := func(sh *share) error { return s.writeShare(ctx, sh, steps, results) }
	if err := eachShare(shares, write); err != nil {
		return err
	}
	values := make([][]byte, len(keys))
	if err = s.getByName(ctx, keys, values); err == nil && slices.ContainsFunc(values, func(v []byte) bool { return v == nil }) {
		err = errElsewhere
	}
	for i := range steps {
		steps[i].Value = nil
	}
	_ = eachShare(shares, write) // or else they expire
	return err
}
