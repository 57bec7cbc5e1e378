package api_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/node"
)

func numbered(format string, count int) (texts []string) {
	for i := range count {
		texts = append(texts, fmt.Sprintf(format, i))
	}
	return texts
}

// Each case spoils a body that is then shown to be good.
func TestAValueOutOfBoundsIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite)
	key := n.Operator.GlobalKey("read").Bearer
	conditions := JSON{}
	for _, path := range numbered("context.a%d", 33) {
		conditions[path] = "x"
	}
	rule := JSON{"actions": numbered("app:%0100d", 30), "scope_mode": "tenant", "tenant_id": "default"}
	for _, test := range []struct {
		path   string
		status int
		good   JSON
		faults map[string]JSON
	}{
		{"/v1/auth/keys", http.StatusBadRequest, JSON{"scope_type": "global", "name": "good", "permissions": []string{"read"}}, map[string]JSON{
			"exactly its permissions": {"scoped": false, "permissions": []string{}},
			"must not be blank":       {"entity_uri": " "},
			"at most 100":             {"allowed_cidrs": numbered("127.0.0.%d/32", 101)},
		}},
		{"/v1/auth/keys", http.StatusUnprocessableEntity, JSON{"scope_type": "global", "name": "raw", "permissions": []string{"read"}}, map[string]JSON{
			"without spaces": {"raw_key": strings.Repeat("a key ", 10)},
			"checksum":       {"raw_key": key[:len(key)-1] + "x"},
		}},
		{"/v1/users", http.StatusBadRequest, JSON{"username": "ada"}, map[string]JSON{
			"not both":    {"password": "correct-horse-1", "password_hash": "$2b$10$" + strings.Repeat("a", 53)},
			"at most 100": {"roles": numbered("role%d", 101)},
			"256 KiB":     {"rules": slices.Repeat([]JSON{rule}, 100)},
			"32 paths":    {"rules": []JSON{{"actions": []string{"read"}, "scope_mode": "tenant", "tenant_id": "default", "conditions": conditions}}},
			"actions[0]":  {"rules": []JSON{{"actions": []string{"two words"}, "scope_mode": "tenant", "tenant_id": "default"}}},
		}},
		{"/v1/facts", http.StatusUnprocessableEntity, JSON{"entity": "e", "relation": "r", "source": "s", "value": JSON{"type": "null"}}, map[string]JSON{
			"64 KiB":       {"derived_from": []JSON{{"note": strings.Repeat("x", 64<<10)}}},
			"confidence":   {"confidence": 1.5},
			"interpret_as": {"value": JSON{"type": "null", "interpret_as": "order"}},
			"value.type":   {"value": JSON{"type": "blob"}},
		}},
	} {
		for cause, fault := range test.faults {
			body := maps.Clone(test.good)
			maps.Copy(body, fault)
			n.Operator.Post(test.path, body).WantProblem(test.status, "VALIDATION_ERROR", cause)
		}
		n.Operator.Post(test.path, test.good).Want(http.StatusCreated)
	}
}

func TestAMalformedAddressIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite)
	n.Operator.Tenant("acme")
	for path, cause := range map[string]string{
		"/v1/users?a=1;b=2": "percent-encode", "/v1/users?%00=1": "NUL", "/v1/users?tenant_id=acme&tenant_id=default": "two different tenants",
		"/v1/auth/keys/expiring-soon?cursor=x": "cursor",
	} {
		n.Operator.Get(path).WantProblem(http.StatusBadRequest, "VALIDATION_ERROR", cause)
	}
	for path, cause := range map[string]string{"/v1/facts/sha256:abc": "64 lower-case hex", "/v1/facts?entity=%20": "blank"} {
		n.Operator.Get(path).WantProblem(http.StatusUnprocessableEntity, "VALIDATION_ERROR", cause)
	}
}

func TestANodeThatGeneratesNoKeysAsksForTheValue(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite, func(c *node.Config) { c.RequireRawKeys = true })
	body := JSON{"scope_type": "global", "name": "mine", "permissions": []string{"read"}}
	n.Operator.Post("/v1/auth/keys", body).WantProblem(http.StatusBadRequest, "VALIDATION_ERROR", "raw_key")
	body["raw_key"] = "a-value-that-the-caller-chose-0123456789"
	n.Operator.Post("/v1/auth/keys", body).Want(http.StatusCreated)
}

func TestANameIsOneLine(t *testing.T) {
	t.Parallel()
	const name = "two\nlines"
	n := kontortest.Start(t, kontortest.SQLite)
	for _, refused := range []*kontortest.Reply{
		n.Operator.Post("/v1/groups", JSON{"name": name}),
		n.Operator.Post("/v1/tenants", JSON{"id": "acme", "name": name}),
		n.Operator.Patch("/v1/tenants/default", JSON{"name": name}),
	} {
		refused.WantProblem(http.StatusBadRequest, "VALIDATION_ERROR", "name")
	}
	n.Operator.Post("/v1/users/import", JSON{"users": []JSON{{"username": "ada", "groups": []string{name}}}}).WantField("problems.#", 1)
	n.Public.Post("/oauth/device_authorization", "client_id=two%0Alines").Want(http.StatusBadRequest)

	garden := JSON{"slug": "notes", "name": name, "scope": "team"}
	n.Operator.Post("/v1/gardens", garden).WantProblem(http.StatusUnprocessableEntity, "VALIDATION_ERROR", "name")
	garden["name"] = "Notes"
	n.Operator.Post("/v1/gardens", garden).Want(http.StatusCreated)
	n.Operator.Post("/v1/gardens/notes/members", JSON{"entity_uri": name}).WantProblem(http.StatusUnprocessableEntity, "VALIDATION_ERROR", "entity_uri")
}
