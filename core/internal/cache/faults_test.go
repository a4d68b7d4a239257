package cache

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/routecache/routecache/core/batch"
	"github.com/routecache/routecache/core/internal/cache/tier/tiertest"
	"github.com/routecache/routecache/core/internal/steptest"
)

// fault is something that is wrong with a store.
type fault uint8

const (
	healthy       fault = iota
	down                // every call fails
	hung                // no call returns in time
	refusesWrites       // reads work
	losesReplies        // writes have their effect, but are reported to have failed
)

var errFault = errors.New("the store is faulty")

// faultyStore is a store that can be broken, and that notes the calls which break what
// routecache.Store lets a store assume. The store's lock guards it.
type faultyStore struct {
	*tiertest.Store
	ignores  func(key string, value []byte) bool // picks writes that are to have no effect; may be nil
	scatters bool
	fault    fault
	saved    steptest.Data
	breaches []string
}

func (s *faultyStore) meddle(method string, steps []batch.Step) func(context.Context) error {
	fault, writes := s.fault, slices.ContainsFunc(steps, func(step batch.Step) bool { return step.Op != batch.Get })
	for i, step := range steps {
		needsValue := method == "Set" || step.Value != nil && step.Op != batch.Publish
		if len(step.Key) > 200 || strings.ContainsFunc(step.Key, func(r rune) bool { return r <= ' ' || r > '~' }) ||
			needsValue && (len(step.Value) == 0 || step.TTL <= 0) {
			s.breaches = append(s.breaches, fmt.Sprintf("%s gives %q %d bytes for %v", method, step.Key, len(step.Value), step.TTL))
		}
		if s.scatters && method == "Batch" {
			if steps[i].Skip = 0; step.Op != batch.Set && step.Op != batch.Swap {
				s.breaches = append(s.breaches, fmt.Sprintf("operation %d is scattered", step.Op))
			}
		}
		if fault != healthy && fault != losesReplies || s.ignores != nil && s.ignores(step.Key, step.Value) {
			steps[i].Op = batch.Get
		}
	}
	return func(ctx context.Context) error {
		switch {
		case fault == hung:
			<-ctx.Done()
			return ctx.Err()
		case fault == down, fault != healthy && writes:
			return errFault
		}
		return nil
	}
}

func (s *faultyStore) become(f fault) {
	s.Lock()
	defer s.Unlock()
	s.fault = f
}

// evict loses each key for which lose, called in the keys' order, says so.
func (s *faultyStore) evict(lose func() bool) {
	s.Lock()
	defer s.Unlock()
	for _, key := range slices.Sorted(maps.Keys(s.Data)) {
		if lose() {
			delete(s.Data, key)
		}
	}
}

// goBack starts a new timeline, with what the store held when this was last called.
func (s *faultyStore) goBack() {
	s.Lock()
	defer s.Unlock()
	s.Data, s.saved = s.saved, s.Data
	s.Timeline.Add(1)
}
