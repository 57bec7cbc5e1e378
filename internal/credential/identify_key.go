package credential

import (
	"context"
	"encoding/json"
	"errors"
	"time"
	"unique"

	"github.com/maypok86/otter/v2"

	"github.com/kontor-node/kontor/internal/access"
	"github.com/kontor-node/kontor/internal/directory"
	"github.com/kontor-node/kontor/internal/problem"
	"github.com/kontor-node/kontor/internal/store"
	"github.com/kontor-node/kontor/tenancy"
)

const sharedPermissionsBytes = 1 << 20

// presentedKey is what authentication needs of a key's row, beyond what goes straight into its login.
type presentedKey struct {
	owner, permissions, cidrs string
	scoped, good              bool
	lastUsed                  time.Time
}

func (s *Service) identifyKey(ctx context.Context, l *login, value string) error {
	if mistyped(value) {
		return problem.AuthFailed("the key's checksum is wrong")
	}
	c := &l.caller
	key, err := store.LookUpUnscoped(ctx, s.DB, func(row store.Row) (k presentedKey, err error) {
		err = row.Scan(&c.KeyID, &c.TenantID, &c.TenantName, &c.Entity.URI, &c.OIDCSub, &c.ExpiresAt, &l.rateLimit,
			&k.owner, &k.permissions, &k.cidrs, &k.scoped, &k.good, &k.lastUsed)
		return k, err
	}, `SELECT k.id, tenant_id, t.name, entity_uri, coalesce(oidc_sub, ''), expires_at, rate_limit,
			coalesce(principal_id, ''), permissions, allowed_cidrs, scoped, revoked_at IS NULL AND t.enabled, last_used_at
		FROM api_keys k JOIN tenants t ON t.id = tenant_id WHERE hash = $1`, s.hashKey(value))
	if errors.Is(err, store.ErrNoRows) {
		return problem.AuthFailed("unknown credential")
	} else if err != nil {
		return err
	}
	// Cached keys share their tenant's texts, which leaves the collector less to visit.
	c.TenantID, c.TenantName = unique.Make(c.TenantID).Value(), unique.Make(c.TenantName).Value()
	if c.Scope, err = tenancy.Parse(c.TenantID); err != nil {
		return err
	}
	if !key.good {
		return problem.AuthFailed("the key is revoked")
	}
	l.stamp = l.stamp.On(keySubject(c.KeyID), directory.TenantSubject(c.Scope))
	l.lastUsed.Store(key.lastUsed.Unix())
	grants, err := s.permissions.Get(ctx, key.permissions, otter.LoaderFunc[string, []access.Grant](parsePermissions))
	if err := errors.Join(err, json.Unmarshal([]byte(key.cidrs), &l.cidrs)); err != nil {
		return err
	}
	if key.owner == "" {
		c.Grants = grants
		return nil
	}
	_, err = s.actAs(ctx, l, key.owner)
	c.Capped, c.Ceiling = key.scoped, grants[0].Rules
	return err
}

// newPermissionsCache lets keys with the same permissions share one parsed copy, which takes a third off a cached key.
func newPermissionsCache() *otter.Cache[string, []access.Grant] {
	return otter.Must(&otter.Options[string, []access.Grant]{
		MaximumWeight: sharedPermissionsBytes,
		Weigher:       func(_ string, grants []access.Grant) uint32 { return directory.Weight(&access.Subject{Grants: grants}) },
	})
}

func parsePermissions(_ context.Context, text string) ([]access.Grant, error) {
	grants := []access.Grant{{Source: "key"}}
	return grants, json.Unmarshal([]byte(text), &grants[0].Rules)
}
