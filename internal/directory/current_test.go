package directory_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/node"
	"github.com/kontor-node/kontor/plugins"
)

// interlude runs a function in the middle of the next request, once its caller is known.
type interlude struct{ next atomic.Pointer[func()] }

func (*interlude) Name() string { return "interlude" }

func (i *interlude) Authorize(context.Context, plugins.Request) (plugins.Decision, error) {
	if run := i.next.Swap(nil); run != nil {
		(*run)()
	}
	return plugins.Decision{}, nil
}

func TestARequestUnderWayCannotUndoItsCallersFall(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, db kontortest.Database) {
		plugin := &interlude{}
		operator := kontortest.Start(t, db, func(c *node.Config) {
			c.Registry, c.Plugins = plugins.Registry{plugin}, []string{"multi-tenant", "interlude"}
		}).Operator
		operator.Post("/v1/tenants", JSON{"id": "acme"}).Want(http.StatusCreated)
		race := func(c *kontortest.Client, attempt, fall call, want int) {
			t.Helper()
			plugin.next.Store(new(func() { operator.Do(fall.method, fall.path, fall.body) }))
			c.Do(attempt.method, attempt.path, attempt.body).Want(want)
		}
		patch := func(c *kontortest.Client, body JSON) call {
			return call{http.MethodPatch, "/v1/users/" + c.UserID, body}
		}
		mint := func(body JSON) call {
			body["name"], body["permissions"] = "left behind", []string{"*"}
			return call{http.MethodPost, "/v1/auth/keys", body}
		}

		c := operator.User("demoted", "admin")
		race(c, patch(c, roles("admin")), patch(c, roles()), http.StatusForbidden)
		c = operator.User("disabled", "admin")
		race(c, patch(c, JSON{"enabled": true}), patch(c, JSON{"enabled": false}), http.StatusUnauthorized)
		c = operator.User("deposed", "operator")
		race(c, patch(c, roles("operator")), patch(c, roles("admin")), http.StatusForbidden)
		c = operator.User("visitor", "operator")
		race(c, mint(JSON{"scope_type": "global", "tenant_id": "acme"}), patch(c, roles("admin")), http.StatusForbidden)
		c = operator.User("closer", "operator")
		race(c, call{http.MethodPatch, "/v1/tenants/acme", JSON{"enabled": false}}, patch(c, roles()), http.StatusForbidden)
		for name, path := range map[string]string{"inviter": "/v1/federation/invitations", "rotator": "/v1/signing-keys/rotate"} {
			c = operator.User(name, "operator")
			race(c, call{http.MethodPost, path, nil}, patch(c, roles()), http.StatusForbidden)
		}

		c = operator.User("founder", "operator")
		race(c, call{http.MethodPost, "/v1/tenants", JSON{"id": "late"}}, patch(c, roles()), http.StatusForbidden)
		victim := operator.GlobalKey("read")
		c = operator.User("revoker", "admin")
		race(c, call{http.MethodDelete, "/v1/auth/keys/" + victim.KeyID, nil}, patch(c, roles()), http.StatusForbidden)

		managed := c
		c = operator.User("manager")
		operator.Patch("/v1/users/"+c.UserID, JSON{"rules": []string{"manage"}}).Want(http.StatusOK)
		race(c, mint(JSON{"scope_type": "user", "user_id": managed.UserID}), patch(c, JSON{"rules": []string{}}), http.StatusForbidden)

		c = operator.GlobalKey("admin")
		race(c, call{http.MethodPost, "/v1/users", JSON{"username": "heir", "roles": []string{"admin"}}},
			call{http.MethodDelete, "/v1/auth/keys/" + c.KeyID, nil}, http.StatusUnauthorized)
	})
}
