package storetest

import (
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	routecache "github.com/routecache/routecache/core"
)

var swapChecks = []check{
	{"CompareAndSwap/CreatesOnlyIfAbsent", func(s *subject) error {
		a := s.text("a", "1")
		return errors.Join(s.swap(nil, a, true), s.swap(nil, s.text("a", "2"), false), s.swap(nil, a, false), s.holds(a))
	}},
	{"CompareAndSwap/ReplacesOnlyExactValue", replacesExactly},
	{"CompareAndSwap/AbsentMatchesOnlyNil", func(s *subject) error {
		return errors.Join(s.swap([]byte("1"), s.text("a", "2"), false), s.swap([]byte("1"), s.absent("a"), false),
			s.swap(nil, s.absent("a"), true), s.holds(s.absent("a")))
	}},
	{"CompareAndSwap/DeletesOnlyExactValue", func(s *subject) error {
		mine, gone := s.text("a", "mine"), s.absent("a")
		return errors.Join(s.set(mine), s.swap([]byte("theirs"), gone, false), s.swap(nil, gone, false), s.holds(mine),
			s.swap(mine.Value, gone, true), s.holds(gone), s.swap(nil, mine, true))
	}},
	{"CompareAndSwap/LargeValueIsWholeOrRefused", swapLarge},
	{"CompareAndSwap/OneCreatorWins", oneCreator},
	{"CompareAndSwap/NoUpdateIsLost", noLostUpdate},
	{"CompareAndSwap/ComparesValuesNotVersions", comparesValues},
}

func replacesExactly(s *subject) error {
	const value = "a\x00\xffb"
	current, next := s.text("a", value), s.text("a", "next")
	errs := []error{s.set(current)}
	for _, near := range []string{"a", value + " ", "A\x00\xffb", "a\x00\xfeb", "next"} {
		errs = append(errs, s.swap([]byte(near), next, false))
	}
	return errors.Join(errors.Join(errs...), s.holds(current),
		s.swap(current.Value, next, true), s.holds(next), s.swap(current.Value, next, false))
}

func swapLarge(s *subject) error {
	item := s.item("a", noise(1_100_000))
	swapped, err := s.store.CompareAndSwap(s.ctx, nil, item)
	switch {
	case swapped && err == nil:
		return s.holds(item)
	case !swapped && errors.Is(err, routecache.ErrTooLarge):
		return s.holds(s.absent("a"))
	}
	return errors.Join(fmt.Errorf("reported %t, want true or ErrTooLarge", swapped), err)
}

func oneCreator(s *subject) error {
	for round := range 30 {
		claim := func(worker int) routecache.Item { return s.text(strconv.Itoa(round), strconv.Itoa(worker)) }
		var winners atomic.Int32
		err := together(func(worker int) error {
			won, err := s.node(worker).CompareAndSwap(s.ctx, nil, claim(worker))
			if !won {
				return err
			}
			winners.Add(1)
			return s.holds(claim(worker))
		})
		if n := winners.Load(); err != nil || n != 1 {
			return errors.Join(fmt.Errorf("%d of %d racers created the key", n, workers), err)
		}
	}
	return nil
}

func noLostUpdate(s *subject) error {
	const attempts = 60
	counter := func(n int) routecache.Item { return s.text("counter", strconv.Itoa(n)) }
	if err := s.set(counter(0)); err != nil {
		return err
	}
	var increments atomic.Int32
	err := together(func(worker int) error {
		for range attempts {
			old, err := s.get(s.node(worker), counter(0).Key)
			if err != nil {
				return err
			}
			n, _ := strconv.Atoi(string(old[0]))
			swapped, err := s.node(worker).CompareAndSwap(s.ctx, old[0], counter(n+1))
			if err != nil {
				return err
			}
			if swapped {
				increments.Add(1)
			}
		}
		return nil
	})
	// An attempt fails only because another succeeded while it ran.
	n := int(increments.Load())
	if err == nil && n < attempts {
		err = fmt.Errorf("only %d increments succeeded, want at least %d", n, attempts)
	}
	return errors.Join(err, s.holds(counter(n)))
}

func comparesValues(s *subject) error {
	item := s.text("a", "same")
	if err := s.set(item); err != nil {
		return err
	}
	return together(func(int) error {
		for range 10 {
			if err := s.swap(item.Value, item, true); err != nil {
				return err
			}
		}
		return nil
	})
}
