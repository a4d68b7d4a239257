package adaptertest

import "net/http"

// failureChecks are about handlers that fail after their body has begun.
var failureChecks = []check{
	{"HalfAPage/Error", func(s *subject) {
		halfAPage(s, func(c Context) error { return c.Fail(http.StatusInternalServerError) })
	}},
	{"HalfAPage/ClientError", func(s *subject) {
		halfAPage(s, func(c Context) error { return c.Fail(http.StatusForbidden) })
	}},
	{"HalfAPage/RecoveredPanic", func(s *subject) {
		halfAPage(s, func(Context) error { panic("broken") }, Layer{Func: func(c Context, next func() error) (err error) {
			defer func() {
				if recover() != nil {
					err = c.Fail(http.StatusInternalServerError)
				}
			}()
			return next()
		}})
	}},
}

func halfAPage(s *subject, fail func(Context) error, behind ...Layer) {
	a := s.site().single(func(c Context, run int) error {
		if err := say(c, run); err != nil || run > 2 {
			return err
		}
		return fail(c)
	}, append([]Layer{cache()}, behind...)...)
	for range 2 {
		// A framework that sends nothing before the handler ends can still send the error.
		if r := a.get(page).is("MISS"); r.status == http.StatusOK {
			r.because("incomplete")
		}
	}
	a.ran(2)
	a.get(page).from("MISS", 3)
}
