package routecache

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/adaptive"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/query"
	"github.com/routecache/routecache/core/internal/reqheader"
)

// Limits past which a request is served uncached.
const (
	maxKeySize    = 16 << 10
	maxHeaderSize = 64 << 10
	maxTags       = 1024
	maxVaryNames  = 32
	maxVariants   = 128
)

const (
	defaultTTL = time.Minute
	// maxLifetime keeps sums of lifetimes far from overflow.
	maxLifetime = 10 * 365 * 24 * time.Hour
)

// EngineOption configures an [Engine]. Every [Option] is one.
type EngineOption interface {
	configure(*engineConfig)
}

// Option says what is cached and for how long. Given to [New] it is the default
// for every route and value; given to a middleware or to [Fetch] it overrides
// that default. Where middlewares nest, the innermost decides, and it starts from
// the engine's defaults, not from the options of the middleware outside it.
//
// An option that concerns only responses has no effect on values. A middleware
// refuses one that concerns only values, [CredentialHeaders] under [Public], and an
// option for the query under [Key], except [IgnoreQuery] of a credential.
type Option interface {
	EngineOption
	setting() *option
}

type config struct {
	lifetime   lifetime
	scaling    float64
	maxFor     func(Content) time.Duration
	historyFor time.Duration
	jitter     float64
	swr, sie   time.Duration
	maxWait    time.Duration
	refreshFor time.Duration
	maxBody    int
	tags       []string

	tagFuncs      []func(*Request) []string
	vary          []string
	credentials   []string
	harmless      []string // credentials that are ignored
	varyCookies   []string
	ignoreCookies query.Names
	query         query.Rule
	key           func(*Request) string
	skips         []func(*Request) bool
	force         func(*Request) bool
	statuses      []int
	maxPOST       int

	public, disabled, autoInvalidate, stripCookies bool
	honorRequest, compress, quiet, ttlHeaders      bool

	maxAge  httpspec.Delta
	retries int
	backoff time.Duration
	codecs  []valueCodec
}

// lifetime is what TTL or AdaptiveTTL set. Only the latter has a max.
type lifetime struct {
	set      bool
	ttl, max time.Duration
}

func (c *config) adaptiveRule() adaptive.Rule {
	return adaptive.Rule{Initial: c.lifetime.ttl, Max: c.lifetime.max, Scaling: c.scaling}
}

// expectedLife is how long an entry will be kept, as far as the options tell.
func (c *config) expectedLife() time.Duration {
	ttl := c.lifetime.ttl
	if ttl == 0 {
		ttl = defaultTTL
	}
	return ttl + max(c.swr, c.sie)
}

// isCredential reports whether a request header is listed as a credential, or looks like one.
func (c *config) isCredential(name string) bool {
	_, looks := reqheader.Classify(name)
	return looks || hasName(c.credentials, name)
}

// dropsQuery reports whether the key may lack some of the query.
func (c *config) dropsQuery() bool { return c.key != nil || c.query.Filters() }

// queryRule says which parameters are sure to be in the key.
func (c *config) queryRule() query.Rule {
	if c.key != nil {
		return query.Rule{KeepOnly: true, Ignore: c.query.Ignore}
	}
	return c.query
}

var builtIn = config{
	scaling:     2,
	maxWait:     15 * time.Second,
	refreshFor:  30 * time.Second,
	maxBody:     2 << 20,
	credentials: []string{"Authorization", "Proxy-Authorization", "Cookie", "X-Api-Key", "X-Auth-Token"},
}

type option struct {
	name  string
	err   error
	apply func(*config)
	reset func(*config)
	// fitsAnyKey marks an IgnoreQuery of credentials, which KeepQuery and Key would keep.
	fitsAnyKey bool
}

func (o *option) setting() *option          { return o }
func (o *option) configure(c *engineConfig) { c.options = append(c.options, o) }

// set returns an option that replaces one field.
func set[T any](name string, field func(*config) *T, value T) *option {
	return &option{
		name:  name,
		apply: func(c *config) { *field(c) = value },
		reset: func(c *config) { *field(c) = *field(&builtIn) },
	}
}

// extend returns an option that adds to a list.
func extend[S ~[]T, T any](name string, field func(*config) *S, values S) *option {
	o := set(name, field, nil)
	values = slices.Clone(values)
	o.apply = func(c *config) { *field(c) = slices.Concat(*field(c), values) }
	return o
}

// extendNames is extend for values that [Without] can take out one by one.
func extendNames[T comparable](name string, field func(*config) *[]T, values []T) *option {
	return extendMatching(name, field, values, func(a, b T) bool { return a == b })
}

// extendMatching is extendNames where taking out a value takes out all that it matches.
func extendMatching[S ~[]T, T comparable](name string, field func(*config) *S, values S, match func(a, b T) bool) *option {
	o := extend(name, field, values)
	if values = slices.Clone(values); len(values) > 0 {
		o.reset = func(c *config) {
			*field(c) = slices.DeleteFunc(slices.Clone(*field(c)), func(have T) bool {
				return slices.ContainsFunc(values, func(v T) bool { return match(have, v) }) && !slices.Contains(*field(&builtIn), have)
			})
		}
	}
	return o
}

// require makes the option invalid unless ok.
func (o *option) require(ok bool, problem string) *option {
	if !ok && o.err == nil {
		o.err = fmt.Errorf("%s: %s", o.name, problem)
	}
	return o
}

func (o *option) requireDuration(d time.Duration) *option {
	return o.require(d >= 0, "the duration is negative")
}

func (o *option) requireNames(names []string) *option {
	for _, name := range names {
		if !httpspec.IsToken(name) {
			o.require(false, fmt.Sprintf("%q is not a valid name", name))
		}
	}
	return o
}

// contradictions are the options that make no sense in one list.
var contradictions = [...][2]string{
	{"TTL", "AdaptiveTTL"},
	{"KeepQuery", "IgnoreQuery"},
	{"Key", "KeepQuery"},
	{"Key", "IgnoreQuery"},
	{"Key", "KeepQueryOrder"},
}

// with returns c changed by opts.
func (c *config) with(opts []Option) (*config, error) {
	if len(opts) == 0 {
		return c, nil
	}
	next := *c
	var errs []error
	for _, opt := range opts {
		if opt == nil {
			return nil, errors.New("an option is nil")
		}
		if o := opt.setting(); o.err != nil {
			errs = append(errs, o.err)
		} else {
			o.apply(&next)
		}
	}
	has := func(name string) bool {
		return slices.ContainsFunc(opts, func(o Option) bool { return o.setting().name == name && !o.setting().fitsAnyKey })
	}
	for _, pair := range contradictions {
		if has(pair[0]) && has(pair[1]) {
			errs = append(errs, fmt.Errorf("%s contradicts %s", pair[0], pair[1]))
		}
	}
	return &next, errors.Join(errs...)
}

// checkRoute names those of a middleware's options that would do nothing in c, since
// their author counts on them.
func (c *config) checkRoute(opts []Option) error {
	var errs []error
	for _, opt := range opts {
		switch name := opt.setting().name; name {
		case "MaxAge", "Retry", "Codec":
			errs = append(errs, fmt.Errorf("%s concerns only values, not responses", name))
		case "KeepQuery", "IgnoreQuery", "KeepQueryOrder":
			if c.key != nil && !opt.setting().fitsAnyKey {
				errs = append(errs, fmt.Errorf("%s has no effect under the engine's Key; switch that off with Without", name))
			}
		case "CredentialHeaders":
			if c.public {
				errs = append(errs, errors.New("CredentialHeaders has no effect under Public; switch that off with Without"))
			}
		}
	}
	return errors.Join(errs...)
}

type engineConfig struct {
	options  []Option
	errs     []error
	l1       LocalStore
	prefix   string
	log      *slog.Logger
	timeout  time.Duration
	keys     [][]byte
	compress bool
}

type engineOption func(*engineConfig)

func (o engineOption) configure(c *engineConfig) { o(c) }

func (c *engineConfig) require(ok bool, problem string) {
	if !ok {
		c.errs = append(c.errs, errors.New(problem))
	}
}
