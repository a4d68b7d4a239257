// Package datastorestore keeps routecache's data in Google Cloud Datastore, that is,
// Firestore in Datastore mode.
//
//	store := datastorestore.New(client, "Cache")
//	if err := store.Setup(ctx, "my-project", datastore.DefaultDatabaseID); err != nil {
//		log.Fatal(err)
//	}
//	engine, err := routecache.New(store)
package datastorestore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"cloud.google.com/go/datastore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	routecache "github.com/routecache/routecache/core"
)

// The properties of an entity. Neither is indexed.
const (
	valueName   = "value"
	expiresName = "expires"
)

// Datastore's limits. An entity of 1 MiB must also hold its key.
const (
	maxValueSize = 1_000_000
	maxReads     = 1000
)

// overdue is well past the time that a TTL policy takes to delete an entity.
const overdue = 4 * 24 * time.Hour

// Store is a [routecache.Store] on Datastore.
type Store struct {
	client *datastore.Client
	kind   string
	warned sync.Once
}

var _ routecache.Store = (*Store)(nil)

// New returns a store on the entities of one kind, which should be used for nothing else.
// It does no I/O, and never closes client. It panics if client is nil, or if kind is empty,
// reserved or has a slash. The client must not have been given a read time.
//
// Call [Store.Setup] once, or expired entities are never deleted. The store cannot ask whether
// that was done, but logs a warning to [log/slog.Default] if it meets one that expired days ago.
func New(client *datastore.Client, kind string) *Store {
	if client == nil {
		panic("datastorestore: New needs a client")
	}
	if kind == "" || strings.HasPrefix(kind, "__") || strings.Contains(kind, "/") {
		panic(fmt.Sprintf("datastorestore: %q cannot be the kind", kind))
	}
	return &Store{client: client, kind: kind}
}

// Timings implements [routecache.TimingAdvisor]. A write is a transaction of two calls, and
// each call is billed.
func (*Store) Timings() routecache.Timings {
	return routecache.Timings{Timeout: 2 * time.Second, Poll: 50 * time.Millisecond}
}

// key puts a letter first, since Datastore reserves some names that start with "__".
func (s *Store) key(key string) *datastore.Key { return datastore.NameKey(s.kind, "k"+key, nil) }

func entityOf(item routecache.Item) *datastore.PropertyList {
	return &datastore.PropertyList{
		{Name: valueName, Value: item.Value, NoIndex: true},
		// Datastore drops what is finer than a microsecond.
		{Name: expiresName, Value: time.Now().Add(item.TTL).Add(time.Microsecond - 1), NoIndex: true},
	}
}

// valueOf returns nil for an entity of another shape, or one that has expired. Datastore
// takes about a day to delete those.
func (s *Store) valueOf(entity datastore.PropertyList) []byte {
	var value []byte
	var expires time.Time
	for _, p := range entity {
		switch p.Name {
		case valueName:
			value, _ = p.Value.([]byte)
		case expiresName:
			expires, _ = p.Value.(time.Time)
		}
	}
	if !expires.IsZero() && time.Since(expires) > overdue {
		s.warned.Do(func() {
			slog.Warn("datastorestore: an entity expired days ago, so its kind seems to have no TTL policy; call Setup", "kind", s.kind)
		})
	}
	if len(value) == 0 || !expires.After(time.Now()) {
		return nil
	}
	return value
}

// Get implements [routecache.Store] with one lookup for each 1,000 keys.
func (s *Store) Get(ctx context.Context, keys []string) ([][]byte, error) {
	values := make([][]byte, 0, len(keys))
	for size := maxReads; len(values) < len(keys); {
		chunk := keys[len(values):min(len(values)+size, len(keys))]
		wanted := make([]*datastore.Key, len(chunk))
		for i, key := range chunk {
			wanted[i] = s.key(key)
		}
		entities := make([]datastore.PropertyList, len(chunk))
		err := unlessMissing(s.client.GetMulti(ctx, wanted, entities))
		if status.Code(err) == codes.ResourceExhausted && len(chunk) > 1 {
			size = len(chunk) / 2 // the reply may have been over gRPC's limit of 4 MiB
			continue
		}
		if err != nil {
			return nil, wrap("get", err)
		}
		for _, entity := range entities {
			values = append(values, s.valueOf(entity))
		}
	}
	return values, nil
}

// unlessMissing returns the first error of a lookup that is more than a missing entity.
func unlessMissing(err error) error {
	var errs datastore.MultiError
	if !errors.As(err, &errs) {
		errs = datastore.MultiError{err}
	}
	for _, err := range errs {
		if err != nil && !errors.Is(err, datastore.ErrNoSuchEntity) {
			return err
		}
	}
	return nil
}

// hints say what is missing when the service gives these codes.
var hints = map[codes.Code]string{
	codes.NotFound:           "the project needs a database with the client's ID",
	codes.FailedPrecondition: "the database must be in Datastore mode",
	codes.PermissionDenied:   "the project needs the Datastore API enabled, and the account the role roles/datastore.user",
}

func wrap(operation string, err error) error {
	if err == nil {
		return nil
	}
	if hint, ok := hints[status.Code(err)]; ok {
		operation += ": " + hint
	}
	return fmt.Errorf("datastorestore: %s: %w", operation, err)
}
