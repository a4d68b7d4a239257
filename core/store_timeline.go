package routecache

// TimelineReporter is implemented by a shared [Store] whose data can go back in time, as
// when a server restarts from a snapshot or a lagging replica takes over. The engine treats
// a new timeline as a flush, since invalidations may have been lost.
type TimelineReporter interface {
	// Timeline returns at once, without I/O. Its number is the same on every node, and
	// changes to a new one before any read returns data that may lack an earlier write.
	// It is zero if it is not known. An error says why the server will not tell, and is
	// logged once.
	Timeline() (uint64, error)
}
