package redisstore

import (
	"context"
	_ "embed"
	"errors"

	"github.com/routecache/routecache/core/batch"
)

//go:embed write.lua
var writeSource string

var writeScript = newScript(writeSource)

// CanScatter implements [batch.Sharded], for a Cluster or a Ring.
func (s *Store) CanScatter(store any) bool { return store == any(s) && s.sharded() }

// Scatter implements [batch.Sharded] with one command for each server concerned. It declines a step
// whose value is over 16 KiB, whose slot has moved, or whose server refuses it.
func (s *Store) Scatter(ctx context.Context, steps []batch.Step) ([]batch.Result, error) {
	if !s.sharded() || len(steps) == 0 || !s.scriptsReach(ctx, steps[0].Key) {
		return nil, errors.ErrUnsupported
	}
	results := make([]batch.Result, len(steps))
	if err := s.onServers(ctx, func() error { return s.writeByServer(ctx, steps, results) }); err != nil {
		return nil, wrap("scatter", err)
	}
	return results, nil
}

// fitsScript reports whether write.lua is to perform a step.
func (s *Store) fitsScript(step batch.Step) bool {
	return (step.Op == batch.Set || step.Op == batch.Swap) && max(len(step.Old), len(step.Value)) <= min(maxScripted, s.maxValueSize)
}

func (s *Store) writeByServer(ctx context.Context, steps []batch.Step, results []batch.Result) error {
	keys, places := make([]string, 0, len(steps)), make([]int, 0, len(steps))
	for i, step := range steps {
		if results[i].Declined = true; s.fitsScript(step) {
			keys, places = append(keys, step.Key), append(places, i)
		}
	}
	shares, err := s.divide(ctx, keys)
	if err != nil || len(shares) == 0 {
		return err
	}
	return eachShare(shares, func(sh *share) error {
		for n, at := range sh.places {
			sh.places[n] = places[at]
		}
		// These say that the script has not run, because its first key is elsewhere.
		if err := s.writeShare(ctx, sh, steps, results); !hasPrefix(err, "MOVED") && !hasPrefix(err, "ASK") {
			return err
		}
		return nil
	})
}

func (s *Store) writeShare(ctx context.Context, sh *share, steps []batch.Step, results []batch.Result) error {
	args := scriptArgs(s.declared(sh), 4*len(sh.places))
	for _, i := range sh.places {
		args = append(args, steps[i].Key)
	}
	for _, i := range sh.places {
		args = append(args, conditionOf(steps[i]), steps[i].Value, milliseconds(steps[i].TTL))
	}
	cmd, err := writeScript.run(ctx, sh.server, args)
	if err != nil {
		return err
	}
	reply, _ := cmd.Val().([]any)
	if len(reply) != len(sh.places) {
		return errBadReply
	}
	for n, i := range sh.places {
		held, _ := reply[n].(string)
		results[i] = batch.Result{Done: reply[n] == int64(1), Declined: reply[n] == int64(0), Value: view(held)}
	}
	return nil
}

func conditionOf(step batch.Step) string {
	if step.Op != batch.Swap {
		return ""
	}
	if hash := hashOf(step.Old); hash != "" {
		return "#" + hash
	}
	return "=" + string(step.Old)
}
