package storetest

import (
	"context"
	"errors"
	"fmt"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync"
	"time"

	routecache "github.com/routecache/routecache/core"
)

var notifierChecks = []check{
	optional("ReachesEverySubscriber", reachesAll),
	optional("AnyBytes", deliversBytes),
	optional("ChannelsAreApart", channelsApart),
	optional("NoSubscriberIsNoError", func(s *subject, n routecache.Notifier) error {
		return n.Publish(s.ctx, s.prefix+"nobody", []byte("1"))
	}),
	optional("SubscribeEndsWithItsContext", endsWithContext),
	optional("SubscribeLeavesNoGoroutine", leavesNoGoroutine),
}

type subscription struct {
	channel string
	cancel  context.CancelFunc
	done    chan struct{}

	mu       sync.Mutex
	received [][]byte
}

// subscribe returns once the peer is seen to receive what the store publishes.
func (s *subject) subscribe(ctx context.Context, name string) (*subscription, error) {
	ctx, cancel := context.WithCancel(ctx)
	sub := &subscription{channel: s.prefix + name, cancel: cancel, done: make(chan struct{})}
	var ended error
	go func() {
		defer close(sub.done)
		ended = s.peer.(routecache.Notifier).Subscribe(ctx, sub.channel, func(message []byte) {
			sub.mu.Lock()
			defer sub.mu.Unlock()
			sub.received = append(sub.received, message)
		})
	}()
	err := eventually(func() error {
		return errors.Join(s.publish(sub, "hello"), sub.has("hello"))
	})
	if err != nil && sub.stop() == nil {
		return sub, errors.Join(err, ended)
	}
	return sub, err
}

func (s *subject) publish(to *subscription, message string) error {
	return s.store.(routecache.Notifier).Publish(s.ctx, to.channel, []byte(message))
}

// deliver publishes message once and waits for it.
func (s *subject) deliver(message string, subs ...*subscription) error {
	err := s.publish(subs[0], message)
	for _, sub := range subs {
		err = errors.Join(err, eventually(func() error { return sub.has(message) }))
	}
	return err
}

func (sub *subscription) has(message string) error {
	sub.mu.Lock()
	defer sub.mu.Unlock()
	for _, got := range sub.received {
		if string(got) == message {
			return nil
		}
	}
	return fmt.Errorf("a subscriber of %q did not receive %s", sub.channel, show([]byte(message)))
}

func (sub *subscription) stop() error {
	const prompt = 2 * time.Second
	sub.cancel()
	select {
	case <-sub.done:
		return nil
	case <-time.After(prompt):
		return fmt.Errorf("%v after its context ended, Subscribe has not returned", prompt)
	}
}

// withSubscriptions calls use with one live subscription for each name.
func (s *subject) withSubscriptions(use func(subs ...*subscription) error, names ...string) error {
	var subs []*subscription
	for _, name := range names {
		sub, err := s.subscribe(s.ctx, name)
		defer func() { _ = sub.stop() }()
		if err != nil {
			return err
		}
		subs = append(subs, sub)
	}
	return use(subs...)
}

// reachesAll tries several channels, which a cluster puts on different shards.
func reachesAll(s *subject, _ routecache.Notifier) error {
	return together(func(worker int) error {
		name := strconv.Itoa(worker)
		return s.withSubscriptions(func(subs ...*subscription) error { return s.deliver("news", subs...) }, name, name)
	})
}

func deliversBytes(s *subject, _ routecache.Notifier) error {
	return s.withSubscriptions(func(subs ...*subscription) error {
		return errors.Join(s.deliver("\x00\r\n ", subs...), s.deliver(string(noise(4096)), subs...))
	}, "a")
}

func channelsApart(s *subject, _ routecache.Notifier) error {
	return s.withSubscriptions(func(subs ...*subscription) error {
		if err := errors.Join(s.deliver("private", subs[0]), s.deliver("later", subs[1])); err != nil {
			return err
		}
		if subs[1].has("private") == nil {
			return fmt.Errorf("a message for %q reached %q", subs[0].channel, subs[1].channel)
		}
		return nil
	}, "ab", "a*")
}

func endsWithContext(s *subject, _ routecache.Notifier) error {
	return s.withSubscriptions(func(subs ...*subscription) error {
		if err := errors.Join(subs[0].stop(), s.deliver("afterwards", subs[1])); err != nil {
			return err
		}
		if subs[0].has("afterwards") == nil {
			return errors.New("receive was called after Subscribe had returned")
		}
		return nil
	}, "a", "a")
}

// leavesNoGoroutine finds the subscription's goroutines by a profiler label,
// which they inherit, so tests running in parallel do not confuse it.
func leavesNoGoroutine(s *subject, _ routecache.Notifier) error {
	// The first subscription may start goroutines that belong to the client.
	err := s.withSubscriptions(func(...*subscription) error { return nil }, "a")
	pprof.Do(s.ctx, pprof.Labels("storetest", s.prefix), func(ctx context.Context) {
		sub, subscribeErr := s.subscribe(ctx, "a")
		err = errors.Join(err, subscribeErr, sub.stop())
	})
	return errors.Join(err, eventually(func() error {
		var profile strings.Builder
		if err := pprof.Lookup("goroutine").WriteTo(&profile, 1); err != nil {
			return err
		}
		for stack := range strings.SplitSeq(profile.String(), "\n\n") {
			if strings.Contains(stack, s.prefix) {
				return fmt.Errorf("a goroutine outlived Subscribe:\n%s", stack)
			}
		}
		return nil
	}))
}
