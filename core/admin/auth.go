package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"strings"
)

// Authorizer decides who may use the handler. It must be safe for concurrent use.
type Authorizer interface {
	// Authorize reports whether to serve r. Only a POST changes anything.
	Authorize(r *http.Request) bool
	// Challenges returns the WWW-Authenticate lines of a refusal, which is then a 401.
	// With none it is a 403.
	Challenges() []string
}

// AuthorizerFunc is an [Authorizer] for an application that signs users in itself.
type AuthorizerFunc func(r *http.Request) bool

// Authorize calls f.
func (f AuthorizerFunc) Authorize(r *http.Request) bool { return f(r) }

// Challenges returns none.
func (AuthorizerFunc) Challenges() []string { return nil }

const (
	basicChallenge  = `Basic realm="routecache", charset="UTF-8"`
	bearerChallenge = `Bearer realm="routecache"`
)

// BasicAuth allows requests with this user and password, which it compares in constant
// time. [New] refuses it if either is empty.
func BasicAuth(user, password string) Authorizer {
	a := &basicAuth{user: digest(user), password: digest(password)}
	switch {
	case user == "":
		a.err = errors.New("BasicAuth: the user is empty")
	case strings.Contains(user, ":"):
		a.err = errors.New("BasicAuth: the user has a colon, which no client can send")
	case password == "":
		a.err = errors.New("BasicAuth: the password is empty")
	}
	return a
}

type basicAuth struct {
	user, password secret
	err            error
}

func (a *basicAuth) Authorize(r *http.Request) bool {
	user, password, _ := r.BasicAuth()
	return a.user.compare(user)&a.password.compare(password) == 1 && a.err == nil
}

func (*basicAuth) Challenges() []string { return []string{basicChallenge} }

// BearerToken allows requests with this token, which it compares in constant time. A
// browser cannot open a page with one, so it is also taken as the password of any user.
// [New] refuses it if the token is empty.
func BearerToken(token string) Authorizer {
	a := &bearerToken{token: digest(token)}
	switch {
	case token == "":
		a.err = errors.New("BearerToken: the token is empty")
	case token != strings.TrimSpace(token):
		a.err = errors.New("BearerToken: the token starts or ends with white space, which no client can send")
	}
	return a
}

type bearerToken struct {
	token secret
	err   error
}

func (a *bearerToken) Authorize(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); !strings.EqualFold(scheme, "Bearer") {
		_, token, _ = r.BasicAuth()
	}
	return a.token.compare(token) == 1 && a.err == nil
}

func (*bearerToken) Challenges() []string { return []string{bearerChallenge, basicChallenge} }

// secret is a hash, so that a comparison does not reveal even the length.
type secret [sha256.Size]byte

func digest(text string) secret { return sha256.Sum256([]byte(text)) }

func (s *secret) compare(text string) int {
	given := digest(text)
	return subtle.ConstantTimeCompare(s[:], given[:])
}

func check(authorizer Authorizer) error {
	switch a := authorizer.(type) {
	case nil:
		return errors.New("an authorizer is required: use BasicAuth, BearerToken or an AuthorizerFunc")
	case AuthorizerFunc:
		if a == nil {
			return errors.New("the AuthorizerFunc is nil")
		}
	case *basicAuth:
		return a.err
	case *bearerToken:
		return a.err
	}
	return nil
}
