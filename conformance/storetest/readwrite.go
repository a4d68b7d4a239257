package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	routecache "github.com/routecache/routecache/core"
)

var readWriteChecks = []check{
	{"Get/MissingIsNil", func(s *subject) error { return s.holds(s.absent("a"), s.absent("b")) }},
	{"Get/OneValuePerKeyInOrder", inOrder},
	{"Get/RepeatedKey", func(s *subject) error {
		a := s.text("a", "1")
		return errors.Join(s.set(a), s.holds(a, s.absent("b"), a))
	}},
	{"Get/ValuesAreNotReused", valuesStay},
	{"Get/UnreadKeyIsAnError", unreadIsError},
	{"Get/NeverOlderThanLastWrite", neverOlder},
	{"Set/NoItems", func(s *subject) error { return s.roundTrip() }},
	{"Set/Overwrites", func(s *subject) error {
		return errors.Join(s.roundTrip(s.text("a", "the first")), s.roundTrip(s.text("a", "next")))
	}},
	{"Set/ManyItems", func(s *subject) error { return s.roundTrip(s.numbered(1000)...) }},
	{"Set/AnyBytes", func(s *subject) error {
		return s.roundTrip(s.text("zero", "\x00"), s.text("number", "007"), s.text("lines", " a\r\nEND\r\n$-1\r\n"),
			s.item("small", noise(4096)), s.item("body", noise(125_000)))
	}},
	{"Set/AnyKey", anyKey},
	{"Set/LargeValueIsWholeOrRefused", largeValue},
	{"TTL/ExpiresButNeverEarly", expires},
	{"TTL/ReplacedByEachWrite", ttlReplaced},
	{"TTL/VeryLong", veryLong},
}

func (s *subject) numbered(n int) []routecache.Item {
	items := make([]routecache.Item, n)
	for i := range items {
		items[i] = s.text(strconv.Itoa(i), "value "+strconv.Itoa(i))
	}
	return items
}

// inOrder has enough keys to reach every shard of a cluster.
func inOrder(s *subject) error {
	items := s.numbered(60)
	for i := range items {
		if i%3 == 0 {
			items[i].Value = nil
		} else if err := s.set(items[i]); err != nil {
			return err
		}
	}
	slices.Reverse(items)
	return s.holds(items...)
}

func valuesStay(s *subject) error {
	first := s.text("a", "first")
	if err := s.set(first); err != nil {
		return err
	}
	got, err := s.get(s.store, first.Key)
	if err != nil {
		return err
	}
	err = s.roundTrip(s.text("a", "later"), s.text("b", "other"))
	if string(got[0]) != "first" || string(first.Value) != "first" {
		return fmt.Errorf("later calls turned a returned value into %q and a written one into %q", got[0], first.Value)
	}
	return err
}

// unreadIsError uses the one failure that can be caused in any store. A store
// is free to ignore its context.
func unreadIsError(s *subject) error {
	item := s.text("a", "1")
	if err := s.set(item); err != nil {
		return err
	}
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	if got, err := s.store.Get(ended, []string{item.Key}); err == nil && (len(got) != 1 || !bytes.Equal(got[0], item.Value)) {
		return fmt.Errorf("with a cancelled context Get returned %q, want the value or an error", got)
	}
	return nil
}

func neverOlder(s *subject) error {
	return together(func(worker int) error {
		for i := range 50 {
			if err := s.roundTrip(s.text(strconv.Itoa(worker), strconv.Itoa(i))); err != nil {
				return err
			}
		}
		return nil
	})
}

func anyKey(s *subject) error {
	names := []string{"{tag}a", "{tag}b", "../a", "a/../b", "b", "%41", "*"}
	for c := '!'; c <= '~'; c++ {
		names = append(names, string(c), strings.Repeat("k", 199-len(s.prefix))+string(c))
	}
	var items []routecache.Item
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		items = append(items, s.text(name, name))
	}
	return s.roundTrip(items...)
}

func largeValue(s *subject) error {
	for _, size := range []int{1_100_000, 8 << 20} {
		if err := s.set(s.text("a", "older")); err != nil {
			return err
		}
		want := s.item("a", noise(size))
		err := s.set(want)
		if errors.Is(err, routecache.ErrTooLarge) {
			want, err = s.absent("a"), nil
		}
		if err := errors.Join(err, s.holds(want), s.roundTrip(s.text("b", "still works"))); err != nil {
			return fmt.Errorf("with a value of %d bytes: %w", size, err)
		}
	}
	return nil
}

// expires sees a rounded-down lifetime because 1.9 s is far above whole seconds.
func expires(s *subject) error {
	set, swapped, instant := s.text("set", "1"), s.text("swapped", "1"), s.text("instant", "1")
	set.TTL, swapped.TTL, instant.TTL = 1900*time.Millisecond, 1900*time.Millisecond, time.Nanosecond
	start := time.Now()
	if err := errors.Join(s.set(set, instant), s.swap(nil, swapped, true)); err != nil {
		return err
	}
	// A server's clock may count in whole milliseconds, and not in step with ours.
	const slack = 20 * time.Millisecond
	for {
		err := s.holds(set, swapped)
		if age := time.Since(start); age >= set.TTL-slack {
			break
		} else if err != nil {
			return fmt.Errorf("%v into a lifetime of %v: %w", age, set.TTL, err)
		}
		time.Sleep(50 * time.Millisecond)
	}
	if err := eventually(func() error { return s.holds(s.absent("set"), s.absent("swapped"), s.absent("instant")) }); err != nil {
		return fmt.Errorf("long after its lifetime: %w", err)
	}
	return errors.Join(s.swap(set.Value, s.text("set", "2"), false), s.swap(nil, s.text("swapped", "2"), true))
}

// ttlReplaced renews in the way that a lease is renewed: with the same value.
func ttlReplaced(s *subject) error {
	brief := func(name string) routecache.Item {
		item := s.text(name, "1")
		item.TTL = time.Second
		return item
	}
	set, swapped := s.text("set", "1"), s.text("swapped", "1")
	if err := errors.Join(s.set(brief("set"), s.text("shortened", "1")), s.set(set), s.set(brief("swapped"))); err != nil {
		return err
	}
	if err := errors.Join(s.swap(swapped.Value, swapped, true), s.set(brief("shortened"))); err != nil {
		return err
	}
	return errors.Join(eventually(func() error { return s.holds(s.absent("shortened")) }), s.holds(set, swapped))
}

func veryLong(s *subject) error {
	const day = 24 * time.Hour
	for _, ttl := range []time.Duration{30 * day, 31 * day, 100 * 365 * day, math.MaxInt64} {
		item := s.text(ttl.String(), "1")
		item.TTL = ttl
		if err := s.roundTrip(item); err != nil {
			return err
		}
	}
	return nil
}
