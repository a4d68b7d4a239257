package redisstore

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"slices"
	"sync"

	routecache "github.com/routecache/routecache/core"
	"github.com/routecache/routecache/core/batch"
)

//go:embed write.lua
var writeSource string

var writeScript = newScript(writeSource)

// CanScatter implements [batch.Sharded], for a Cluster or a Ring.
func (s *Store) CanScatter(store any) bool { return store == any(s) && s.sharded() }

// Scatter implements [batch.Sharded] with one command for each server concerned, and one for each
// value over 16 KiB.
func (s *Store) Scatter(ctx context.Context, steps []batch.Step) ([]batch.Result, error) {
	unknown := func(step batch.Step) bool {
		return step.Op != batch.Set && step.Op != batch.Swap || s.cannotPerform(step)
	}
	if !s.sharded() || len(steps) == 0 || slices.ContainsFunc(steps, unknown) || !s.scriptsReach(ctx, steps[0].Key) {
		return nil, errors.ErrUnsupported
	}
	results := make([]batch.Result, len(steps))
	if err := s.onServers(ctx, func() error { return s.writeByServer(ctx, steps, results) }); err != nil {
		s.dropIfFull(ctx, err, steps)
		return nil, wrap("scatter", err)
	}
	return results, nil
}

func (s *Store) writeByServer(ctx context.Context, steps []batch.Step, results []batch.Result) error {
	keys, large := make([]string, len(steps)), share{}
	for i := range steps {
		keys[i] = steps[i].Key
	}
	shares, err := s.divide(ctx, keys)
	if err != nil {
		return err
	}
	isLarge := func(i int) bool { return len(steps[i].Value) > maxScripted }
	for i := range steps {
		if isLarge(i) {
			large.places = append(large.places, i)
		}
	}
	for n := range shares {
		shares[n].places = slices.DeleteFunc(shares[n].places, isLarge)
	}
	shares = slices.DeleteFunc(append(shares, large), func(sh share) bool { return len(sh.places) == 0 })
	return eachShare(shares, func(sh *share) error {
		if sh.server != nil {
			if err := s.writeShare(ctx, sh, steps, results); !isElsewhere(err) {
				return err
			}
		}
		return s.writeByName(ctx, sh.places, steps, results)
	})
}

// isElsewhere reports whether a server has written nothing, because it lacks a key's slot.
func isElsewhere(err error) bool {
	return errors.Is(err, errElsewhere) || hasPrefix(err, "MOVED") || hasPrefix(err, "ASK")
}

// writeShare returns errElsewhere only if it has written nothing.
func (s *Store) writeShare(ctx context.Context, sh *share, steps []batch.Step, results []batch.Result) error {
	args := scriptArgs(s.declared(sh), 4*len(sh.places))
	for _, i := range sh.places {
		args = append(args, steps[i].Key)
	}
	for _, i := range sh.places {
		condition := ""
		if hash := hashOf(steps[i].Old); steps[i].Op == batch.Swap && hash != "" {
			condition = "#" + hash
		} else if steps[i].Op == batch.Swap {
			condition = "=" + string(steps[i].Old)
		}
		args = append(args, condition, steps[i].Value, milliseconds(steps[i].TTL))
	}
	cmd, err := writeScript.run(ctx, sh.server, args)
	if err != nil {
		return err
	}
	reply, written := cmd.Val().([]any)
	if !written {
		return errElsewhere
	} else if len(reply) != len(sh.places) {
		return errBadReply
	}
	for n, i := range sh.places {
		held, lost := reply[n].(string)
		results[i] = batch.Result{Done: !lost, Value: view(held)}
	}
	return nil
}

// writeByName gives each step a command of its own, which follows its key to another server.
func (s *Store) writeByName(ctx context.Context, places []int, steps []batch.Step, results []batch.Result) error {
	var (
		items   []routecache.Item
		scripts sync.WaitGroup
	)
	errs := make([]error, len(places))
	for n, i := range places {
		if step := steps[i]; step.Op == batch.Set && step.Value != nil {
			items, results[i].Done = append(items, routecache.Item{Key: step.Key, Value: step.Value, TTL: step.TTL}), true
		} else {
			scripts.Go(func() { errs[n] = s.writeShare(ctx, &share{server: s.client, places: []int{i}}, steps, results) })
		}
	}
	err := s.setEach(ctx, items)
	scripts.Wait()
	return cmp.Or(err, cmp.Or(errs...))
}
