package datastorestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	firestore "google.golang.org/api/firestore/v1"
	"google.golang.org/api/option"
)

// Setup gives the store's kind a TTL policy, which deletes expired entities, unless it has
// one. It does not wait for the policy to take effect, and the store need not either. Any
// number of nodes may call it, at every start.
//
// A policy belongs to Firestore's admin API, which the store's client cannot call. So pass
// what the client was made with: the project, the database and any credentials. Creating
// a policy needs the role roles/datastore.indexAdmin.
//
// The emulator has no policies, so Setup does nothing if DATASTORE_EMULATOR_HOST is set.
func (s *Store) Setup(ctx context.Context, projectID, databaseID string, opts ...option.ClientOption) error {
	if os.Getenv("DATASTORE_EMULATOR_HOST") != "" {
		return nil
	}
	if projectID == "" {
		return errors.New("datastorestore: Setup needs the project's ID")
	}
	databaseID = cmp.Or(databaseID, "(default)")
	name := fmt.Sprintf("projects/%s/databases/%s/collectionGroups/%s/fields/%s", projectID, databaseID, s.kind, expiresName)
	if err := ensurePolicy(ctx, name, opts); err != nil {
		return fmt.Errorf("datastorestore: set up: the kind %q needs a TTL policy on %q; to create it by hand, run "+
			"gcloud firestore fields ttls update %[2]s --collection-group='%[1]s' --database='%[3]s' --project=%s --enable-ttl: %w",
			s.kind, expiresName, databaseID, projectID, err)
	}
	return nil
}

func ensurePolicy(ctx context.Context, name string, opts []option.ClientOption) error {
	admin, err := firestore.NewService(ctx, opts...)
	if err != nil {
		return err
	}
	fields := admin.Projects.Databases.CollectionGroups.Fields
	exists := func() (bool, error) {
		field, err := fields.Get(name).Context(ctx).Do()
		return err == nil && field.TtlConfig != nil && field.TtlConfig.State != "NEEDS_REPAIR", err
	}
	if ok, err := exists(); ok || err != nil {
		return err
	}
	policy := &firestore.GoogleFirestoreAdminV1Field{TtlConfig: &firestore.GoogleFirestoreAdminV1TtlConfig{}}
	if _, err := fields.Patch(name, policy).UpdateMask("ttlConfig").Context(ctx).Do(); err != nil {
		if ok, _ := exists(); !ok { // or else another node was first
			return err
		}
	}
	return nil
}
