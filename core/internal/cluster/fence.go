package cluster

import "time"

// Nodes of the first release know no journal. They keep a log of invalidated tags under one
// key, here called the fence. Each of their invalidations changes it before any epoch, and
// their fills store nothing if it has been replaced. So a fill requires the fence to be
// unchanged, and an invalidation that finds such a log replaces it with a value in the form
// of an epoch. Once those nodes are gone, nobody writes to the fence but to keep it alive.
//
// They also start a log before they store any entry. So the fence tells whether they are there.

// firstReleaseLog starts that release's value of the fence. A series and a count follow. It
// also ends the value that replaces a log, until that is extended or expires, minutes later.
const firstReleaseLog = 't'

// logPatience is how long a log is taken as a sign of that release. It would stay for a day.
const logPatience = 5 * time.Minute

func (n *Node) logReplacement(token uint64) Item {
	item := n.epochItem(epoch{key: n.fenceKey}, token, freshEpochLife)
	item.Value = append(item.Value, firstReleaseLog)
	return item
}

// besideFirstRelease reports from the fence whether a node of that release may lately have
// stored an entry. It replaces a log that it has seen for long, to find out if another comes.
func (n *Node) besideFirstRelease(fence []byte) bool {
	if len(fence) == 0 || fence[0] != firstReleaseLog {
		n.logSince.Store(nil)
		return len(fence) > epochSize && fence[epochSize] == firstReleaseLog
	}
	now := time.Now()
	if since := n.logSince.Load(); since == nil {
		n.logSince.Store(&now)
	} else if now.Sub(*since) >= logPatience {
		n.logSince.Store(nil)
		_ = n.set(n.logReplacement(token())) // or else it is tried again later
	}
	return true
}
