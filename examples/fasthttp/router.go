package main

import (
	"net/url"
	"strings"

	"github.com/valyala/fasthttp"
)

// router stands in for yours. A segment of a pattern is text, "{name}" or a final "*".
type router struct {
	routes []route
	// use wraps every request, once its route is known.
	use middleware
}

type route struct {
	method, pattern string
	handler         fasthttp.RequestHandler
}

func (r *router) handle(method, pattern string, handler fasthttp.RequestHandler) {
	r.routes = append(r.routes, route{method, pattern, r.use(handler)})
}

func (r *router) handler() fasthttp.RequestHandler {
	notFound := r.use(func(c *fasthttp.RequestCtx) { c.SetStatusCode(fasthttp.StatusNotFound) })
	return func(c *fasthttp.RequestCtx) {
		for _, route := range r.routes {
			if route.method != string(c.Method()) && (route.method != fasthttp.MethodGet || !c.IsHead()) {
				continue
			}
			if params, ok := match(route.pattern, string(c.URI().PathOriginal())); ok {
				for name, value := range params {
					c.SetUserValue(paramKey(name), value)
				}
				c.SetUserValue(patternKey{}, route.pattern)
				route.handler(c)
				return
			}
		}
		c.SetUserValue(patternKey{}, "")
		notFound(c)
	}
}

func match(pattern, path string) (map[string]string, bool) {
	want, got, params := strings.Split(pattern, "/"), strings.Split(path, "/"), map[string]string{}
	for i, segment := range want[:min(len(want), len(got))] {
		switch value, err := url.PathUnescape(got[i]); {
		case segment == "*":
			return params, true
		case err == nil && value != "" && strings.HasPrefix(segment, "{"):
			params[strings.Trim(segment, "{}")] = value
		case err != nil || value != segment:
			return nil, false
		}
	}
	return params, len(want) == len(got)
}
