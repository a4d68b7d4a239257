package httpspec

import (
	"fmt"
	"testing"
)

func TestAdmits(t *testing.T) {
	for accept, want := range map[string]bool{
		"": true, "*/*": true, "application/*": true, "text/html, Application/JSON; q=0.1": true, "*/*;q=0, application/json": true,
		"application/json; charset=utf-8": true, "application/*;q=0, application/json": true,
		"application/xml": false, "text/*": false, "*/*, application/json;q=0": false, "application/*;q=0.0, */*": false,
		"application/json;charset=utf-8;q=0": false, "application/json-seq": false, "app/*": false,
	} {
		if Admits(accept, "application/json") != want {
			t.Errorf("%q gives %v", accept, !want)
		}
	}
}

func TestPrefers(t *testing.T) {
	for accept, want := range map[string]bool{"text/html": true, "text/html ,*/*": true, "text/html;q=0.1, */*": false, "*/*, text/html": false, "": false} {
		if Prefers(accept, "text/html") != want {
			t.Errorf("%q gives %v", accept, !want)
		}
	}
}

func TestAsksForDialect(t *testing.T) {
	for accept, want := range map[string]bool{
		"application/vnd.api+json": true, "application/json; version=2": true, "text/vnd.turbo-stream.html, text/html": true,
		"application/json; charset=utf-8;q=1": false, "text/html,application/signed-exchange;v=b3": false, "": false,
	} {
		if AsksForDialect(accept) != want {
			t.Errorf("%q gives %v", accept, !want)
		}
	}
}

func TestForwardedAddress(t *testing.T) {
	for line, want := range map[string]string{
		`For="[2001:db8::1]:80";by=a`:       "",
		"for=a; proto=https, for=b;host=c":  "0 proto=https;1 host=c;",
		`for="a;proto=https";by="a host=b"`: `0 proto=https";0 by="a host=b";`,
	} {
		got := ""
		for element, pair := range ForwardedAddress(line) {
			got += fmt.Sprintf("%d %s;", element, pair)
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", line, got, want)
		}
	}
}
