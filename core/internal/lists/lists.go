// Package lists has what package slices lacks.
package lists

// Map returns what f makes of each element, in order.
func Map[From, To any](list []From, f func(From) To) []To {
	mapped := make([]To, len(list))
	for i, element := range list {
		mapped[i] = f(element)
	}
	return mapped
}
