package morestores_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"cloud.google.com/go/datastore"
	"google.golang.org/api/option"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	routecache "github.com/routecache/routecache/core"
	datastorestore "github.com/routecache/routecache/stores/datastore"
)

// datastoreClient has its own endpoint and no credentials, so it looks for neither.
func datastoreClient(addr string, h hook) *datastore.Client {
	intercept := func(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
		send := func() error { return invoke(ctx, method, req, reply, conn, opts...) }
		if err := h(path.Base(method), send); !errors.Is(err, errReplyLost) {
			return err
		}
		return send() // as the client's retry policy does
	}
	client, err := datastore.NewClient(context.Background(), "shop",
		option.WithEndpoint("passthrough:///"+addr), option.WithoutAuthentication(), option.WithTelemetryDisabled(),
		option.WithGRPCDialOption(grpc.WithTransportCredentials(insecure.NewCredentials())),
		option.WithGRPCDialOption(grpc.WithChainUnaryInterceptor(intercept)))
	check(err)
	return client
}

func openDatastore(addr string, h hook) routecache.Store {
	return datastorestore.New(datastoreClient(addr, h), "Cache")
}

// startDatastore runs the emulator that comes with gcloud, without running gcloud.
func startDatastore(t *testing.T) string {
	gcloud, _ := exec.LookPath("gcloud")
	gcloud, _ = filepath.EvalSymlinks(gcloud)
	jar := filepath.Join(gcloud, "../../platform/cloud-datastore-emulator/CloudDatastore.jar")
	_, noJar := os.Stat(jar)
	_, noJava := exec.LookPath("java")
	installed(t, "datastore-emulator", errors.Join(noJar, noJava))

	java := []string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", jar, "com.google.cloud.datastore.emulator.CloudDatastore"}
	dir := filepath.Join(t.TempDir(), "data")
	if output, err := exec.Command("java", append(java, "create", dir)...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return startServer(t, "java", append(java, "start", "--host=127.0.0.1", "--port=PORT", "--store_on_disk=false", "--firestore_in_datastore_mode", dir)...)
}

func TestDatastore(t *testing.T) {
	addr := startDatastore(t)
	// With this the client uses the emulator's address and no credentials, whatever else it is told.
	t.Setenv("DATASTORE_EMULATOR_HOST", addr)
	client, ctx := datastoreClient(addr, plainly), t.Context()
	store := datastorestore.New(client, "Cache")
	must(t, store.Setup(ctx, "shop", datastore.DefaultDatabaseID))

	testServer(t, backend{"Datastore", addr}, 1_000_000, costs{hit: 1, miss: 14, path: 2, tag: 5, missAmongTags: 16}, "Commit")

	t.Run("Format", func(t *testing.T) {
		later := datastore.Property{Name: "expires", Value: time.Now().Add(time.Hour)}
		for name, entity := range map[string]datastore.PropertyList{
			"kpinned":  {{Name: "value", Value: []byte("1")}, later},
			"knumber":  {{Name: "value", Value: int64(1)}, later},
			"klasting": {{Name: "value", Value: []byte("1")}},
		} {
			_, err := client.Put(ctx, datastore.NameKey("Cache", name, nil), &entity)
			must(t, err)
		}
		expect(t, store, item("pinned", "1"))
		for _, key := range []string{"number", "lasting"} {
			expect(t, store, item(key, ""))
			swap(t, store, nil, item(key, "1"))
		}
	})

	t.Run("WarnsOfAnEntityThatWasNeverDeleted", func(t *testing.T) {
		var logged strings.Builder
		log.SetOutput(&logged)
		defer log.SetOutput(os.Stderr)
		for _, tc := range []struct{ days, warnings int }{{1, 0}, {7, 1}, {8, 1}} {
			entity := datastore.PropertyList{{Name: "value", Value: []byte("1")}, {Name: "expires", Value: time.Now().AddDate(0, 0, -tc.days)}}
			_, err := client.Put(ctx, datastore.NameKey("Cache", "kexpired", nil), &entity)
			must(t, err)
			if expect(t, store, item("expired", "")); strings.Count(logged.String(), "no TTL policy; call Setup") != tc.warnings {
				t.Errorf("%d days after the expiry, the log is %q", tc.days, logged.String())
			}
		}
	})

	t.Run("ContendedSetLeavesNothingOld", func(t *testing.T) {
		must(t, store.Set(ctx, []routecache.Item{item("contended", "old")}))
		commits := 0
		contended := openDatastore(addr, func(command string, send func() error) error {
			if command == "Commit" {
				if commits++; commits == 1 {
					return status.Error(codes.Aborted, "too much contention")
				}
			}
			return send()
		})
		must(t, contended.Set(ctx, []routecache.Item{item("contended", "new")}))
		expect(t, store, item("contended", ""))
	})

	// The emulator has every database and checks no rights.
	t.Run("SetUpWrongly", func(t *testing.T) {
		for code, want := range map[codes.Code]string{
			codes.NotFound: "needs a database", codes.FailedPrecondition: "Datastore mode", codes.PermissionDenied: "roles/datastore.user",
		} {
			refused := openDatastore(addr, func(string, func() error) error { return status.Error(code, "refused") })
			_, err := refused.Get(ctx, []string{"a"})
			wantError(t, err, want, "refused")
		}
	})

	// No emulator has the admin API, so this checks the requests against its reference.
	t.Run("Setup", func(t *testing.T) {
		t.Setenv("DATASTORE_EMULATOR_HOST", "")
		const field = "/v1/projects/shop/databases/(default)/collectionGroups/Cache/fields/expires"
		var patches []string
		policy, patchStatus := "{}", http.StatusForbidden
		admin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != field {
				http.NotFound(w, r)
				return
			}
			if r.Method == http.MethodPatch {
				body, _ := io.ReadAll(r.Body)
				if w.WriteHeader(patchStatus); patchStatus == http.StatusOK {
					patches = append(patches, r.URL.Query().Get("updateMask")+" "+strings.TrimSpace(string(body)))
					policy = `{"ttlConfig": {"state": "CREATING"}}`
				}
			}
			fmt.Fprint(w, policy)
		}))
		defer admin.Close()
		setUp := func() error {
			return store.Setup(ctx, "shop", datastore.DefaultDatabaseID, option.WithEndpoint(admin.URL), option.WithHTTPClient(admin.Client()))
		}
		wantError(t, setUp(), "ttls update expires --collection-group='Cache' --database='(default)' --project=shop --enable-ttl", "403")
		patchStatus = http.StatusOK
		must(t, errors.Join(setUp(), setUp()))
		if !slices.Equal(patches, []string{`ttlConfig {"ttlConfig":{}}`}) {
			t.Errorf("the patches were %q", patches)
		}
	})
}
