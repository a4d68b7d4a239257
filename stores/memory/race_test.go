//go:build race

package memorystore

// The race detector makes a write ten times slower. This many keys still turn
// the store over several times.
func init() { distinctKeys = 150_000 }
