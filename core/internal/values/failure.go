package values

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/routecache/routecache/core/internal/cache"
)

// CacheError marks a loader's error as one to store for ttl.
func CacheError(err error, ttl time.Duration) error {
	if err == nil {
		return nil
	}
	return &cacheableError{err, min(ttl, cache.MaxLifetime)}
}

type cacheableError struct {
	error
	ttl time.Duration
}

func (e *cacheableError) Unwrap() error { return e.error }

// cacheableFor returns the first lifetime in err's tree. A mark hides those beneath it.
func cacheableFor(err error) time.Duration {
	switch err := err.(type) { //nolint:errorlint // this is the walk
	case *cacheableError:
		return err.ttl
	case interface{ Unwrap() error }:
		return cacheableFor(err.Unwrap())
	case interface{ Unwrap() []error }:
		for _, each := range err.Unwrap() {
			if ttl := cacheableFor(each); ttl > 0 {
				return ttl
			}
		}
	}
	return 0
}

// unmarked keeps a loader that passes on the error of its own Fetch from having it
// stored under the loader's key too.
func unmarked(err error) error {
	if cacheableFor(err) > 0 {
		return &cacheableError{err, 0}
	}
	return err
}

// errorTexts lists the texts of err and of what it wraps.
func errorTexts(err error) []byte {
	const maxTexts = 16
	var texts []string
	for queue := []error{err}; len(queue) > 0 && len(texts) < maxTexts; queue = queue[1:] {
		if queue[0] == nil {
			continue
		}
		texts = append(texts, errorText(queue[0]))
		if many, ok := queue[0].(interface{ Unwrap() []error }); ok {
			queue = append(queue, many.Unwrap()...)
		} else {
			queue = append(queue, errors.Unwrap(queue[0]))
		}
	}
	return []byte(strings.Join(texts, "\x00"))
}

func errorText(err error) string { return strings.ReplaceAll(err.Error(), "\x00", `\0`) }

func storedError(body []byte) error { return &recalledError{strings.Split(string(body), "\x00")} }

type recalledError struct{ texts []string }

func (e *recalledError) Error() string { return e.texts[0] }

func (e *recalledError) Is(target error) bool { return slices.Contains(e.texts, errorText(target)) }
