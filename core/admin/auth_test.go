package admin

import (
	"encoding/base64"
	"net/http"
	"testing"
)

func TestAuthorize(t *testing.T) {
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	user, token := BasicAuth("ops", "pä:ss"), BearerToken("t0ken")
	for _, c := range []struct {
		authorizer Authorizer
		header     string
		want       bool
	}{
		{user, basic("ops:pä:ss"), true},
		{user, basic("ops:pä:s"), false},
		{user, basic("ops:pä:ss "), false},
		{user, basic("Ops:pä:ss"), false},
		{user, "Bearer pä:ss", false},
		{user, "Basic !", false},
		{user, "", false},
		{token, "Bearer t0ken", true},
		{token, "bearer  t0ken", true},
		{token, basic("anyone:t0ken"), true},
		{token, basic("t0ken:"), false},
		{token, "Bearer T0KEN", false},
		{token, "Token t0ken", false},
		{token, "Bearer", false},
		{token, "", false},
		// Inside another authorizer, an empty secret escapes New's check.
		{BasicAuth("", ""), "", false},
		{BasicAuth("ops", ""), basic("ops:"), false},
		{BearerToken(""), "", false},
	} {
		r := &http.Request{Header: http.Header{"Authorization": {c.header}}}
		if got := c.authorizer.Authorize(r); got != c.want {
			t.Errorf("%T with %q: got %v, want %v", c.authorizer, c.header, got, c.want)
		}
	}
}
