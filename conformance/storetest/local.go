package storetest

import (
	"errors"
	"fmt"
	"strconv"

	routecache "github.com/routecache/routecache/core"
)

var localChecks = []check{
	optional("CountsKeysAndValues", usageCounts),
	optional("StaysWithinBudget", withinBudget),
	optional("StateIsConstant", func(_ *subject, local routecache.LocalStore) error {
		if first, second := local.State(), local.State(); first == nil || first != second {
			return fmt.Errorf("State returned %p and then %p", first, second)
		}
		return nil
	}),
}

func usageCounts(s *subject, reporter routecache.UsageReporter) error {
	item := s.item("a", noise(10_000))
	before := reporter.Usage()
	if err := s.set(item); err != nil {
		return err
	}
	held := reporter.Usage()
	if held.Bytes-before.Bytes < int64(len(item.Key)+len(item.Value)) {
		return fmt.Errorf("writing %d bytes took usage from %+v to %+v", len(item.Key)+len(item.Value), before, held)
	}
	if err := s.swap(item.Value, s.absent("a"), true); err != nil {
		return err
	}
	if after := reporter.Usage(); after.Bytes >= held.Bytes || after.Evictions != held.Evictions {
		return fmt.Errorf("a delete took usage from %+v to %+v", held, after)
	}
	return nil
}

func withinBudget(s *subject, reporter routecache.UsageReporter) error {
	// One slice serves for every value, so overfilling costs little memory.
	value := noise(64 << 10)
	before := reporter.Usage()
	for i := range 2 * int(before.MaxBytes) / len(value) {
		if err := s.set(s.item(strconv.Itoa(i), value)); err != nil && !errors.Is(err, routecache.ErrTooLarge) {
			return err
		}
		if usage := reporter.Usage(); usage.Bytes > usage.MaxBytes {
			return fmt.Errorf("over budget: %+v", usage)
		}
	}
	if before.MaxBytes <= 0 {
		return fmt.Errorf("no budget: %+v", before)
	}
	return nil
}
