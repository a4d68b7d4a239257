package routecache

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
	"github.com/routecache/routecache/core/internal/cdn"
	"github.com/routecache/routecache/core/internal/httpcache"
	"github.com/routecache/routecache/core/internal/httpspec"
	"github.com/routecache/routecache/core/internal/values"
)

// EngineOption configures an [Engine]. Every [Option] is one.
type EngineOption interface {
	setting() *option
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
	overrides()
}

// config is the outcome of a list of options, in the form that the layers take.
type config struct {
	httpcache.Options
	values values.Options

	// Only [New] takes the options for these.
	l1            LocalStore
	prefix, build string
	log           *slog.Logger
	timeout       time.Duration
	keys          [][]byte
	compress      bool
	purges        []cdn.Hook
}

var builtIn = config{prefix: "routecache:", compress: true, Options: httpcache.Options{
	Options:     cache.Options{Scaling: 2, MaxWait: 15 * time.Second, RefreshTimeout: 30 * time.Second, MaxBody: 2 << 20},
	Credentials: []string{"Authorization", "Proxy-Authorization", "Cookie", "X-Api-Key", "X-Auth-Token"},
}}

// common returns the options that concern responses and values alike.
func (c *config) common() *cache.Options { return &c.Options.Options }

type option struct {
	name  string
	err   error
	apply func(*config)
	reset func(*config)
	// fitsAnyKey marks an IgnoreQuery of credentials, which KeepQuery and Key would keep.
	fitsAnyKey bool
}

func (o *option) setting() *option { return o }
func (*option) overrides()         {}

// engineOnly keeps an option from passing for an [Option].
type engineOnly struct{ EngineOption }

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

// with returns c changed by opts, or by as many as it has taken before an error.
func with[O EngineOption](c *config, opts []O) (*config, error) {
	if len(opts) == 0 {
		return c, nil
	}
	next := *c
	var errs []error
	for _, opt := range opts {
		if EngineOption(opt) == nil {
			return &next, errors.Join(append(errs, errors.New("an option is nil"))...)
		}
		if o := opt.setting(); o.err != nil {
			errs = append(errs, o.err)
		} else {
			o.apply(&next)
		}
	}
	has := func(name string) bool {
		return slices.ContainsFunc(opts, func(o O) bool { return o.setting().name == name && !o.setting().fitsAnyKey })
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
		case "MaxAge", "Retry", "Codec", "KeepHistory", "EncryptionKey":
			errs = append(errs, fmt.Errorf("%s concerns only values, not responses", name))
		case "KeepQuery", "IgnoreQuery", "KeepQueryOrder":
			if c.Key != nil && !opt.setting().fitsAnyKey {
				errs = append(errs, fmt.Errorf("%s has no effect under the engine's Key; switch that off with Without", name))
			}
		case "CredentialHeaders":
			if c.Public {
				errs = append(errs, errors.New("CredentialHeaders has no effect under Public; switch that off with Without"))
			}
		}
	}
	return errors.Join(errs...)
}
