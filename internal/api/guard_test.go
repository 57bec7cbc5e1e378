package api_test

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/node"
)

func TestEveryRouteRefusesAMissingOrDeadCredential(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database)
		revoked := n.Operator.GlobalKey("admin")
		n.Operator.Delete("/v1/auth/keys/" + revoked.KeyID).Want(http.StatusNoContent)
		for _, r := range routesOf(t, n) {
			switch r.Guard.Kind {
			case "public":
			case "bearer", "peer":
				for _, client := range []*kontortest.Client{n.Public, n.As("no-such-credential"), revoked} {
					client.Do(r.Method, r.at("sample"), r.body()).Want(http.StatusUnauthorized)
				}
			default:
				t.Errorf("%s has the unknown guard %q", r, r.Guard.Kind)
			}
		}
	})
}

func TestEveryRouteRefusesACredentialWithoutItsAction(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database)
		nobody := n.Operator.User("nobody")
		holders := map[string]*kontortest.Client{}
		for _, action := range []string{"read", "write", "federate", "audit.read"} {
			holders[action] = n.Operator.GlobalKey(action)
		}
		for _, r := range slices.DeleteFunc(routesOf(t, n), func(r route) bool { return r.Guard.Action == "" }) {
			nobody.Do(r.Method, r.at("sample"), r.body()).Want(http.StatusForbidden)
			for action, holder := range holders {
				if action != r.Guard.Action {
					holder.Do(r.Method, r.at("sample"), r.body()).Want(http.StatusForbidden)
				}
			}
		}
	})
}

// A header that is no credential must not pass for none, which this node would admit.
func TestAuthorizationIsOneBearerCredential(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite, func(c *node.Config) { c.AllowAnonymous = true })
	key := n.Operator.Bearer
	for want, cases := range map[int][][]string{
		http.StatusOK:           {nil, {"Bearer " + key}, {"bEARER  " + key}},
		http.StatusUnauthorized: {{""}, {"Bearer "}, {key}, {"Basic " + key}, {"Bearer " + key, "Bearer " + key}},
	} {
		for i, headers := range cases {
			request, reply := httptest.NewRequest(http.MethodGet, n.URL+"/v1/me", nil), httptest.NewRecorder()
			request.RemoteAddr, request.Header["Authorization"] = "127.0.0.1:1234", headers
			if n.Handler().ServeHTTP(reply, request); reply.Code != want {
				t.Errorf("case %d of %d gave %d", i, want, reply.Code)
			}
		}
	}
}
