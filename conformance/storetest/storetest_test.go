package storetest

import (
	"errors"
	"testing"
	"testing/synctest"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

func TestMemoryStore(t *testing.T) {
	Run(t, func(*testing.T) routecache.Store { return memorystore.New() })
}

// caught lists, for each check, faults of the fake that it must find.
var caught = map[string][]string{
	"Get/MissingIsNil":                          {"missing is empty"},
	"Get/OneValuePerKeyInOrder":                 {"sorts keys"},
	"Get/RepeatedKey":                           {"reads a key once"},
	"Get/ValuesAreNotReused":                    {"reuses its buffer"},
	"Get/UnreadKeyIsAnError":                    {"hides errors"},
	"Get/NeverOlderThanLastWrite":               {"reads a lagging replica"},
	"Set/NoItems":                               {"needs an item"},
	"Set/Overwrites":                            {"does not overwrite"},
	"Set/ManyItems":                             {"writes one batch"},
	"Set/AnyBytes":                              {"trims values"},
	"Set/AnyKey":                                {"folds case"},
	"Set/LargeValueIsWholeOrRefused":            {"truncates", "keeps the old value after a refusal"},
	"TTL/ExpiresButNeverEarly":                  {"never expires", "rounds lifetimes down"},
	"TTL/ReplacedByEachWrite":                   {"does not renew"},
	"TTL/VeryLong":                              {"takes a month for a date"},
	"CompareAndSwap/CreatesOnlyIfAbsent":        {"nil matches anything", "the new value matches"},
	"CompareAndSwap/ReplacesOnlyExactValue":     {"compares a prefix", "the new value matches"},
	"CompareAndSwap/AbsentMatchesOnlyNil":       {"anything matches absent"},
	"CompareAndSwap/DeletesOnlyExactValue":      {"deletes blindly", "does not delete"},
	"CompareAndSwap/LargeValueIsWholeOrRefused": {"truncates"},
	"CompareAndSwap/OneCreatorWins":             {"is not atomic"},
	"CompareAndSwap/NoUpdateIsLost":             {"is not atomic"},
	"CompareAndSwap/ComparesValuesNotVersions":  {"compares versions"},
	"Notifier/ReachesEverySubscriber":           {"is a queue"},
	"Notifier/AnyBytes":                         {"escapes messages"},
	"Notifier/ChannelsAreApart":                 {"channels are patterns"},
	"Notifier/NoSubscriberIsNoError":            {"needs a subscriber"},
	"Notifier/SubscribeEndsWithItsContext":      {"does not return", "does not unsubscribe"},
	"Notifier/SubscribeLeavesNoGoroutine":       {"leaks a goroutine"},
	"UsageReporter/CountsKeysAndValues":         {"counts nothing"},
	"UsageReporter/StaysWithinBudget":           {"never evicts"},
	"LocalStore/StateIsConstant":                {"makes a state each time"},
	"LocalStore/KeepsReplacesAndDeletes":        {"forgets everything", "does not delete"},
	"LocalStore/KeysAreAnyBytes":                {"cuts entry keys"},
	"LocalStore/KeysAreApartFromStoreKeys":      {"has one key space"},
	"LocalStore/DoesNotKeepALookedUpKey":        {"keeps a looked-up key"},
	"LocalStore/ChargesForEntries":              {"counts nothing"},
	"LocalStore/RefusalEmptiesTheKey":           {"keeps the old value after a refusal"},
	"Engine/ReplaysBodies":                      {"forgets everything"},
	"Engine/LongURLs":                           {"cuts entry keys"},
	"Engine/Invalidates":                        {"makes a state each time"},
	"Engine/EntriesExpire":                      {"never expires"},
	"Engine/SurvivesAnOutage":                   {"forgets everything"},
}

func verdict(t *testing.T, c check, fault string) (err error) {
	synctest.Test(t, func(t *testing.T) {
		store := newFake(t.Context(), fault)
		err = c.run(newSubject(t.Context(), store, store))
	})
	return err
}

func TestEveryCheckCanFail(t *testing.T) {
	for _, c := range allChecks() {
		t.Run(c.name, func(t *testing.T) {
			if err := verdict(t, c, ""); err != nil {
				t.Errorf("a correct store failed: %v", err)
			}
			if len(caught[c.name]) == 0 {
				t.Error("no broken store is listed for this check")
			}
			for _, fault := range caught[c.name] {
				if err := verdict(t, c, fault); err == nil || errors.Is(err, errNotImplemented) {
					t.Errorf("passed a store with the fault %q", fault)
				}
			}
		})
	}
}
