package adaptertest

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	routecache "github.com/routecache/routecache/core"
	memorystore "github.com/routecache/routecache/stores/memory"
)

// unreliable is a shared store that can be made to misbehave.
type unreliable struct {
	store   routecache.Store
	fault   atomic.Pointer[func() error]
	garbled atomic.Bool
	mended  gate
	longest atomic.Int64 // of the lifetimes asked for
}

func (u *unreliable) trouble(items ...routecache.Item) error {
	for _, item := range items {
		if item.Value != nil && item.TTL <= 0 {
			item.TTL = 1<<63 - 1
		}
		for old := u.longest.Load(); int64(item.TTL) > old && !u.longest.CompareAndSwap(old, int64(item.TTL)); {
			old = u.longest.Load()
		}
	}
	if fault := u.fault.Load(); fault != nil {
		return (*fault)()
	}
	return nil
}

func (u *unreliable) Get(ctx context.Context, keys []string) ([][]byte, error) {
	if err := u.trouble(); err != nil {
		return nil, err
	}
	values, err := u.store.Get(ctx, keys)
	if values = slices.Clone(values); u.garbled.Load() {
		for i := range values {
			values[i] = []byte(noise(40 + i))
		}
	}
	return values, err
}

func (u *unreliable) Set(ctx context.Context, items []routecache.Item) error {
	if err := u.trouble(items...); err != nil {
		return err
	}
	return u.store.Set(ctx, items)
}

func (u *unreliable) CompareAndSwap(ctx context.Context, old []byte, item routecache.Item) (bool, error) {
	if err := u.trouble(item); err != nil {
		return false, err
	}
	return u.store.CompareAndSwap(ctx, old, item)
}

var errDown = errors.New("adaptertest: the store is down")

var outageChecks = []check{
	{"Store/Dies", func(s *subject) {
		down := func() error { return errDown }
		outage(s, func(u *unreliable) { u.fault.Store(&down) })
	}},
	{"Store/Hangs", func(s *subject) {
		outage(s, func(u *unreliable) {
			hang := func() error { // and takes no notice of the call's context
				u.mended.wait()
				return errDown
			}
			u.fault.Store(&hang)
		})
	}},
	{"Store/HoldsGarbage", func(s *subject) { outage(s, func(u *unreliable) { u.garbled.Store(true) }) }},
	{"Store/LagOfAnL1StaysOutOfResponses", func(s *subject) {
		s.ownStore()
		u, prefix := &unreliable{store: memorystore.New()}, routecache.KeyPrefix("adaptertest:") // it passes on no messages
		a := &site{subject: s, engine: s.engineOn(u, prefix, routecache.L1(memorystore.New()))}
		a.single(func(c Context, _ int) error {
			price, _, _ := routecache.Get[string](c.Context(), a.engine, "price")
			_, err := c.WriteString(price)
			return err
		}, cache())
		s.must(routecache.Set(s.ctx, a.engine, "price", "old"))
		s.must(routecache.Set(s.ctx, s.engineOn(u, prefix), "price", "new"))
		a.get(page).says("new") // if the handler's context is from Call.Context
	}},
	{"Store/EverythingExpires", func(s *subject) {
		u := &unreliable{store: s.store()}
		a := &site{subject: s, engine: s.engineOn(u)}
		a.single(func(c Context, run int) error {
			return sayWith("Cache-Tag: "+runText(run), "Vary: X-Mode")(c, run)
		}, cache(routecache.AdaptiveTTL(time.Minute, time.Hour), routecache.Tags("page:{id}")))
		for i := range 3 {
			a.stores("/pages/" + strconv.Itoa(i))
			a.byTags(runText(i+1), "never used")()
			a.byRoute("/never/used")()
		}
		if longest := time.Duration(u.longest.Load()); longest == 0 || longest > 48*time.Hour {
			s.Errorf("the longest lifetime of a key in the store is %v", longest)
		}
	}},
}

// outage checks that reads and writes go on when a warm store breaks.
func outage(s *subject, breakIt func(*unreliable)) {
	s.ownStore()
	u := &unreliable{store: memorystore.New(), mended: s.gate()}
	a := &site{subject: s, engine: s.engineOn(u, routecache.StoreTimeout(100*time.Millisecond))}
	a.start(Group{Use: []Layer{cache()}, Routes: append(a.reads("/pages/{id}"), a.route("PUT", "/pages/{id}", say))})
	a.settles(page)
	breakIt(u)
	for range 3 {
		run := int(a.runs.Load())
		a.get(page).from(retry, run+1)
		a.send("PUT", page, "").code(http.StatusOK).says(runText(run + 2))
	}
	written := int(a.runs.Load())
	u.fault.Store(nil)
	u.garbled.Store(false)
	u.mended.open()
	r := a.settles(page)
	run, _ := strconv.Atoi(r.body[len("run "):])
	r.require(run > written, "a response from after the writes")
}
