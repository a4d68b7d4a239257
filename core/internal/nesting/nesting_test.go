package nesting

import "testing"

// chain is two layers of one engine on one route.
type chain struct {
	outer, inner     Layer
	atOuter, atInner Route
}

func newChain() *chain {
	e := new(Engine)
	return &chain{outer: Layer{Engine: e}, inner: Layer{Engine: e}, atOuter: Route{Exact: true}, atInner: Route{Exact: true}}
}

// request passes through both layers, and is marked if the outer one asks for that.
func (c *chain) request() (outer, inner Place, marked bool) {
	var mark *Place
	if outer = c.outer.Enter(&c.atOuter, "/", nil); outer.NeedsMark() {
		mark = &outer
	}
	if inner = c.inner.Enter(&c.atInner, "/", mark); mark != nil {
		mark.TakeOver()
	}
	return outer, inner, mark != nil
}

func TestAnInnerLayerKeepsItsDepthWithoutAMark(t *testing.T) {
	c := newChain()
	for i, wantMark := range []bool{true, false, false} {
		outer, inner, marked := c.request()
		if outer.Depth != 0 || inner.Depth != 1 || marked != wantMark || !outer.Delegates() {
			t.Errorf("request %d: depths %d and %d, marked %v, delegated %v", i, outer.Depth, inner.Depth, marked, outer.Delegates())
		}
	}
}

func TestALoneLayerStopsMarking(t *testing.T) {
	c := newChain()
	for range settleAfter {
		p := c.outer.Enter(&c.atOuter, "/", nil)
		if !p.NeedsMark() {
			t.Fatal("marking stopped before an inner layer had its chance")
		}
		p.Answered()
	}
	p := c.outer.Enter(&c.atOuter, "/", nil)
	if p.NeedsMark() || !c.outer.Alone() {
		t.Error("a lone layer still marks its requests")
	}
	if c.inner.Enter(new(Route), "/other", nil); !p.NeedsMark() {
		t.Error("no mark, though the engine has a second layer now")
	}
}

func TestALayerThatMayHaveLostAMarkSharesNoDepth(t *testing.T) {
	c := newChain()
	outer := c.outer.Enter(&c.atOuter, "/", nil)
	outer.Unmarked(0).Add(1)
	if inner := c.inner.Enter(&c.atInner, "/", nil); inner.Depth != unknownDepth || c.atInner.Outermost() {
		t.Errorf("the depth is %d, which an outer layer may use too", inner.Depth)
	}
}

func TestAMiddlewareThatCachesNothingAddsNoDepth(t *testing.T) {
	c := newChain()
	outer := c.outer.Enter(&c.atOuter, "/", nil)
	between := Uncounted(&outer)
	if inner := c.inner.Enter(&c.atInner, "/", &between); inner.Depth != 1 {
		t.Errorf("the depth is %d, want 1", inner.Depth)
	}
}

func TestARouteThatIsNotExactLearnsNothing(t *testing.T) {
	c := newChain()
	c.atOuter.Exact = false
	for range 3 {
		if outer, _, marked := c.request(); !marked || outer.Delegates() {
			t.Fatal("one request was taken to speak for the next")
		}
	}
}
