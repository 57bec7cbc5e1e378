package tenancy_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/node"
)

func TestOnlyTheOperatorManagesTenants(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database)
		admin := n.Operator.Tenant("acme")
		admin.Get("/v1/me").WantField("tenant_id", "acme")
		admin.Post("/v1/tenants", kontortest.JSON{"id": "other"}).Want(http.StatusForbidden)
		admin.Get("/v1/tenants").Want(http.StatusForbidden)
		n.Operator.Post("/v1/tenants", kontortest.JSON{"id": "acme"}).Want(http.StatusConflict)
		for _, id := range []string{"", "*", "a/b", "a'b", strings.Repeat("a", 300)} {
			n.Operator.Post("/v1/tenants", kontortest.JSON{"id": id}).WantProblem(http.StatusBadRequest, "VALIDATION_ERROR", "id")
		}
		n.Operator.Patch("/v1/tenants/acme", kontortest.JSON{"enabled": false}).Want(http.StatusOK)
		admin.Get("/v1/me").Want(http.StatusUnauthorized)
		n.Operator.Patch("/v1/tenants/acme", kontortest.JSON{"enabled": true}).WantField("enabled", true)
		admin.Get("/v1/me").Want(http.StatusUnauthorized) // Its keys were revoked for good.
	})
}

func TestWithoutThePluginThereIsOneTenant(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database, func(c *node.Config) { c.Plugins = []string{} })
		n.Operator.Get("/v1/me").WantField("tenant_id", "default")
		n.Operator.Post("/v1/tenants", kontortest.JSON{"id": "acme"}).WantProblem(http.StatusConflict, "CONFLICT", "multi-tenant")

		// Turning it off must not let a tenant's admin into the default tenant.
		n.Restart(func(c *node.Config) { c.Plugins = nil })
		admin := n.Operator.Tenant("acme")
		n.Restart(func(c *node.Config) { c.Plugins = []string{} })
		admin.Get("/v1/users").Want(http.StatusUnauthorized)
		n.Operator.Get("/v1/users?tenant_id=acme").WantProblem(http.StatusNotFound, "NOT_FOUND", "tenant")
	})
}
