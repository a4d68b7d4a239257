// Package routecache is an HTTP response cache that also caches plain values.
//
//	package main
//
//	import (
//		"fmt"
//		"log"
//		"net/http"
//		"time"
//
//		routecache "github.com/routecache/routecache/core"
//		"github.com/routecache/routecache/core/httprc"
//		memorystore "github.com/routecache/routecache/stores/memory"
//	)
//
//	func main() {
//		engine, err := routecache.New(memorystore.New(), routecache.TTL(time.Minute))
//		if err != nil {
//			log.Fatal(err)
//		}
//		defer engine.Close()
//
//		mux := http.NewServeMux()
//		mux.HandleFunc("GET /time", func(w http.ResponseWriter, _ *http.Request) {
//			fmt.Fprintln(w, time.Now())
//		})
//		log.Print(http.ListenAndServe("127.0.0.1:8080", httprc.Middleware(engine)(mux)))
//	}
//
// An [Engine] sits on a [Store] and makes every decision. An [Option] says what
// is cached and for how long. [Engine.InvalidateRoute] and
// [Engine.InvalidateTags] drop entries on every node, and [Fetch] caches a value.
//
// Only the author of an adapter needs [Middleware], [Exchange] and [Call].
package routecache
