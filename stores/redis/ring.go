package redisstore

import (
	"fmt"
	"reflect"

	"github.com/redis/go-redis/v9"
)

// ring is the part of a [redis.Ring] that tells whether it is whole.
type ring interface {
	Len() int
	Options() *redis.RingOptions
}

// findRing returns the Ring that client is or embeds, or nil.
func findRing(client redis.UniversalClient) ring {
	if r, ok := client.(ring); ok {
		return r
	}
	wrapper := reflect.Indirect(reflect.ValueOf(client))
	if wrapper.Kind() != reflect.Struct {
		return nil
	}
	field, ok := wrapper.Type().FieldByName("UniversalClient")
	if !ok {
		return nil
	}
	embedded, err := wrapper.FieldByIndexErr(field.Index)
	if err != nil {
		return nil
	}
	inner, _ := embedded.Interface().(redis.UniversalClient)
	return findRing(inner)
}

// checkRing fails while a Ring has moved a shard's keys elsewhere. An epoch
// written meanwhile would give way to the old one when the shard came back.
func (s *Store) checkRing() error {
	if s.ring == nil {
		return nil
	}
	if live, all := s.ring.Len(), len(s.ring.Options().Addrs); live != all {
		return fmt.Errorf("the ring has %d live shards, not the %d it was made with", live, all)
	}
	return nil
}

// onWholeRing runs do, which counts only if every key was in its usual place
// both before and after.
func (s *Store) onWholeRing(do func() error) error {
	if err := s.checkRing(); err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	return s.checkRing()
}
