package storetest

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unsafe"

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
	optional("KeepsReplacesAndDeletes", keepsEntries),
	optional("KeysAreAnyBytes", anyEntryKey),
	optional("KeysAreApartFromStoreKeys", keysApart),
	optional("DoesNotKeepALookedUpKey", clonesKey),
	optional("ChargesForEntries", chargesEntries),
	optional("RefusalEmptiesTheKey", refusalEmpties),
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

// mint catches the entry that an engine makes, since nothing else can make one.
type mint struct {
	routecache.LocalStore
	made *routecache.Entry
}

func (m *mint) SetEntry(_ string, entry *routecache.Entry, _ time.Duration) error {
	m.made = entry
	return nil
}

func (s *subject) entry(local routecache.LocalStore, size int) *routecache.Entry {
	m := &mint{LocalStore: local}
	err := s.withSite(m, func(site site) error {
		return site.expect("/mint?size="+strconv.Itoa(size), "MISS")
	}, routecache.MaxBodySize(int64(size)+1024))
	if err != nil || m.made == nil {
		panic(fmt.Sprintf("storetest: the engine made no entry: %v", err))
	}
	return m.made
}

func holdsEntry(local routecache.LocalStore, key string, want *routecache.Entry) error {
	if got := local.GetEntry(key); got != want {
		return fmt.Errorf("GetEntry(%.60q) returned %p, want %p", key, got, want)
	}
	return nil
}

func keepsEntry(local routecache.LocalStore, key string, entry *routecache.Entry) error {
	return errors.Join(local.SetEntry(key, entry, long), holdsEntry(local, key, entry))
}

func keepsEntries(s *subject, local routecache.LocalStore) error {
	first, second := s.entry(local, 1), s.entry(local, 2)
	return together(func(worker int) error {
		key := s.prefix + strconv.Itoa(worker)
		local.DeleteEntry(key)
		err := errors.Join(holdsEntry(local, key, nil), keepsEntry(local, key, first), keepsEntry(local, key, second))
		local.DeleteEntry(key)
		return errors.Join(err, holdsEntry(local, key, nil))
	})
}

func anyEntryKey(s *subject, local routecache.LocalStore) error {
	var errs []error
	stem := s.prefix + strings.Repeat("k", 16<<10)
	for _, key := range []string{s.prefix + "\x00 \xff", s.prefix + "\x00 \xfe", stem + "1", stem + "2"} {
		errs = append(errs, holdsEntry(local, key, nil), keepsEntry(local, key, s.entry(local, 1)))
	}
	return errors.Join(errs...)
}

func keysApart(s *subject, local routecache.LocalStore) error {
	item, entry := s.text("a", "1"), s.entry(local, 1)
	err := errors.Join(keepsEntry(local, item.Key, entry), s.holds(s.absent("a")), s.set(item), holdsEntry(local, item.Key, entry))
	local.DeleteEntry(item.Key)
	return errors.Join(err, s.holds(item))
}

// clonesKey looks a key up as the engine does, from a buffer that it then reuses.
func clonesKey(s *subject, local routecache.LocalStore) error {
	key, entry := s.prefix+"a", s.entry(local, 1)
	buf := []byte(key)
	err := errors.Join(keepsEntry(local, key, entry), holdsEntry(local, unsafe.String(&buf[0], len(buf)), entry))
	buf[len(buf)-1] = 'b'
	return errors.Join(err, holdsEntry(local, key, entry), holdsEntry(local, s.prefix+"b", nil))
}

func chargesEntries(s *subject, local routecache.LocalStore) error {
	reporter, ok := local.(routecache.UsageReporter)
	if !ok {
		return fmt.Errorf("UsageReporter is %w", errNotImplemented)
	}
	entry, before := s.entry(local, 10_000), reporter.Usage()
	err := keepsEntry(local, s.prefix+"a", entry)
	if after := reporter.Usage(); after.Bytes-before.Bytes < int64(entry.Size()) || after.Entries != before.Entries+1 {
		return fmt.Errorf("an entry of %d bytes took usage from %+v to %+v", entry.Size(), before, after)
	}
	return err
}

func refusalEmpties(s *subject, local routecache.LocalStore) error {
	key, want := s.prefix+"a", s.entry(local, 8<<20)
	if err := keepsEntry(local, key, s.entry(local, 1)); err != nil {
		return err
	}
	err := local.SetEntry(key, want, long)
	if errors.Is(err, routecache.ErrTooLarge) {
		want, err = nil, nil
	}
	return errors.Join(err, holdsEntry(local, key, want))
}
