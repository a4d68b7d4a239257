package tier

// reconcile follows each look in the shared store. If that failed, it turns to the copies. If
// it found nothing, a copy from before must not stand in for a failure later.
func (t *l1) reconcile(q *Query, s *View) {
	if err := s.Err; err != nil {
		if *s, _ = t.lookInCopies(q); s.Entry == nil && q.CopiesAfter == 0 {
			t.lookForStandIn(q, s)
		}
		s.Err = err
	} else if s.Entry == nil {
		if en := t.copies.Peek(s.Key, s.Taken.Time); en != nil && en.vouchedAt.Load() < s.Taken.Time {
			en.invalid.Store(true)
		}
	}
}

// lookForStandIn finds a copy that the store has not vouched for lately. Other nodes may have
// invalidated it, so it is offered as expired, and only in place of a run that fails.
func (t *l1) lookForStandIn(q *Query, s *View) {
	found := t.copies.look(t.anyCopy, q, s.Basis)
	en := found.Entry
	if en == nil || en.StaleIfError == 0 || en.original != nil && t.node.Superseded(en.original, q.Scopes) {
		return
	}
	head := *en.Head
	head.StaleWhileRevalidate = 0
	s.Key, s.Entry = found.Key, &Entry{
		Head: &head, Extras: en.Extras, Body: en.Body, ETag: en.ETag, Length: en.Length, Maker: en.Maker,
		Stored: en.Stored, Expires: min(en.Expires, s.Taken.Time), Cost: en.Cost, scopes: en.scopes,
	}
}

// anyCopy sees the copies that this node does not know to be invalid, however old.
func (t *l1) anyCopy(key string, now int64) *Entry {
	if en := t.copies.Peek(key, now); en != nil && !en.invalid.Load() {
		return en
	}
	return nil
}
