package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"
)

const (
	maxOrderBytes = 256 << 10
	maxKeyBytes   = 16<<10 - 16
	maxTargets    = 1000
)

// order says what to invalidate.
type order struct {
	Routes []string `json:"routes,omitempty"`
	Paths  []string `json:"paths,omitempty"`
	Tags   []string `json:"tags,omitempty"`
	Keys   []string `json:"keys,omitempty"`
	All    bool     `json:"all,omitempty"`
}

func (h *handler) invalidate(w http.ResponseWriter, r *http.Request) {
	// No form can send this type, which shuts out browsers too old to name their origin.
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		fail(w, http.StatusUnsupportedMediaType, "the Content-Type must be application/json")
		return
	}
	o, err := readOrder(http.MaxBytesReader(w, r.Body, maxOrderBytes))
	if tooLarge := new(http.MaxBytesError); errors.As(err, &tooLarge) {
		fail(w, http.StatusRequestEntityTooLarge, "the body is over %d bytes", maxOrderBytes)
		return
	} else if err != nil {
		fail(w, http.StatusBadRequest, "%v", err)
		return
	}

	// Every part runs even if one fails: the engine retries each until it lands.
	ctx := r.Context()
	if o.All {
		err = h.engine.InvalidateAll(ctx)
	}
	err = cmp.Or(err,
		h.engine.InvalidateRoute(ctx, slices.Concat(o.Routes, o.Paths)...),
		h.engine.InvalidateTags(ctx, o.Tags...),
		h.engine.InvalidateKeys(ctx, o.Keys...),
	)
	if err != nil {
		fail(w, http.StatusServiceUnavailable, "dropped on this node, and being retried for the others: %v", cmp.Or(errors.Unwrap(err), err))
		return
	}
	reply(w, http.StatusOK, map[string]order{"invalidated": o})
}

func readOrder(body io.Reader) (o order, err error) {
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&o); err != nil {
		if wrong := new(json.UnmarshalTypeError); errors.As(err, &wrong) {
			err = fmt.Errorf("%s has the wrong type", cmp.Or(wrong.Field, "it"))
		}
		return o, fmt.Errorf(`the body must be an object with lists of strings in routes, paths, tags or keys, or "all": true: %w`, err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return o, errors.New("the body goes on after its JSON object")
	}
	return o, o.prepare()
}

// literal keeps the engine from reading a path as a pattern.
var literal = strings.NewReplacer(":", "%3A", "*", "%2A", "+", "%2B")

// prepare checks the whole order, so that a bad one drops nothing.
func (o *order) prepare() error {
	switch n := len(o.Routes) + len(o.Paths) + len(o.Tags) + len(o.Keys); {
	case n == 0 && !o.All:
		return errors.New(`nothing to invalidate: give routes, paths, tags or keys, or "all": true`)
	case n > maxTargets:
		return fmt.Errorf("%d targets are too many: the limit is %d", n, maxTargets)
	case slices.Contains(o.Tags, ""):
		return errors.New("a tag is empty")
	}
	for _, route := range o.Routes {
		if !strings.HasPrefix(route, "/") {
			return fmt.Errorf("the route %q does not start with a slash", route)
		}
	}
	for i, path := range o.Paths {
		u, err := parseTarget(path)
		if err != nil {
			return fmt.Errorf("paths: %w", err)
		}
		o.Paths[i] = cmp.Or(literal.Replace(u.EscapedPath()), "/")
	}
	for _, key := range o.Keys {
		if err := checkKey(key); err != nil {
			return err
		}
	}
	return nil
}

// checkKey has the engine's rule, so that its errors are all the store's.
func checkKey(key string) error {
	if key == "" || len(key) > maxKeyBytes {
		return fmt.Errorf("a key must be 1 to %d bytes long", maxKeyBytes)
	}
	return nil
}
