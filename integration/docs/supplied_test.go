package docs_test

import (
	"maps"
	"path"
	"strings"
)

const module = "github.com/routecache/routecache/"

// supplies is what a block may use without declaring it.
type supplies struct {
	imports   map[string]string // path by name
	variables map[string]string // type by name
}

var common = supplies{
	imports: byLastElement(`bufio bytes cmp context crypto/rand crypto/sha256 crypto/subtle crypto/tls database/sql
		encoding/base64 encoding/gob encoding/hex encoding/json errors fmt io io/fs log log/slog maps net net/http
		net/http/httptest net/http/httputil net/url os os/signal path/filepath slices strconv strings sync sync/atomic testing time
		github.com/bradfitz/gomemcache/memcache github.com/gin-gonic/gin github.com/valyala/fasthttp
		github.com/prometheus/client_golang/prometheus github.com/prometheus/client_golang/prometheus/promhttp
		go.mongodb.org/mongo-driver/v2/mongo cloud.google.com/go/datastore
		github.com/aws/aws-sdk-go-v2/aws github.com/aws/aws-sdk-go-v2/service/dynamodb
		github.com/jackc/pgx/v5/pgxpool go.opentelemetry.io/otel`,
		map[string]string{
			"chi":            "github.com/go-chi/chi/v5",
			"redis":          "github.com/redis/go-redis/v9",
			"routecache":     module + "core",
			"httprc":         module + "core/httprc",
			"admin":          module + "core/admin",
			"promrc":         module + "metrics/prometheus",
			"otelrc":         module + "metrics/otel",
			"ginrc":          module + "adapters/gin",
			"chirc":          module + "adapters/chi",
			"memorystore":    module + "stores/memory",
			"redisstore":     module + "stores/redis",
			"memcachestore":  module + "stores/memcache",
			"filestore":      module + "stores/file",
			"mongodbstore":   module + "stores/mongodb",
			"dynamodbstore":  module + "stores/dynamodb",
			"datastorestore": module + "stores/datastore",
			"sqlrc":          module + "databases/sql",
			"pgxrc":          module + "databases/pgx",
			"adaptertest":    module + "conformance/adaptertest",
			"storetest":      module + "conformance/storetest",
		}),
	variables: map[string]string{
		"ctx":    "context.Context",
		"err":    "error",
		"engine": "*routecache.Engine",
		"store":  "routecache.Store",
		"client": "redis.UniversalClient",
		"db":     "*sql.DB",
		"t":      "*testing.T",
		"mux":    "*http.ServeMux",
		"e":      "*echo.Echo",
		"app":    "*fiber.App",
	},
}

// flavours are the markers that choose between meanings of a name.
var flavours = map[string]supplies{
	"gin":     {variables: map[string]string{"r": "*gin.Engine", "c": "*gin.Context", "handler": "gin.HandlerFunc"}},
	"chi":     {variables: map[string]string{"r": "chi.Router", "handler": "http.HandlerFunc"}},
	"http":    {variables: map[string]string{"r": "*http.Request", "w": "http.ResponseWriter", "handler": "http.Handler"}},
	"echov4":  {imports: map[string]string{"echo": "github.com/labstack/echo/v4", "echorc": module + "adapters/echo"}},
	"echov5":  {imports: map[string]string{"echo": "github.com/labstack/echo/v5", "echorc": module + "adapters/echov5"}},
	"fiberv2": {imports: map[string]string{"fiber": "github.com/gofiber/fiber/v2", "fiberrc": module + "adapters/fiber"}},
	"fiberv3": {imports: map[string]string{"fiber": "github.com/gofiber/fiber/v3", "fiberrc": module + "adapters/fiberv3"}},
}

func defaultSupplies() supplies {
	s := supplies{maps.Clone(common.imports), maps.Clone(common.variables)}
	for _, name := range []string{"gin", "echov5", "fiberv3"} {
		s.add(flavours[name])
	}
	return s
}

func (s supplies) add(more supplies) {
	maps.Copy(s.imports, more.imports)
	maps.Copy(s.variables, more.variables)
}

func byLastElement(paths string, imports map[string]string) map[string]string {
	for p := range strings.FieldsSeq(paths) {
		imports[path.Base(p)] = p
	}
	return imports
}
