package api_test

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/node"
)

func TestBodiesAreReadAsPeopleSendThem(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite)
	curl := n.Operator.With("Content-Type", "application/x-www-form-urlencoded")
	utf16 := "\xff\xfe" + strings.Join(strings.Split(`{"name":"c"}`, ""), "\x00") + "\x00"
	for name, body := range map[string]string{"a": `{"name":"a"}`, "b": "\ufeff{\r\n\"name\":\"b\"}\r\n", "c": utf16} {
		curl.Post("/v1/groups", body).Want(http.StatusCreated).WantField("name", name)
	}
}

func TestMalformedRequestNamesItsFault(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite)
	for body, mention := range map[string]string{
		``: "body", `{`: "not valid JSON", `{}`: "name", `{"name":7}`: "name", `{"name":"a","rolls":[]}`: "rolls",
		`{"name":"a","roles":["\u0000"]}`: "roles[0]", `{"name":"\ud800"}`: "surrogate", "{\"name\":\"\xe9\"}": "UTF-8",
		`{"name":"a","tenant_id":7}`: "tenant_id", strings.Repeat("[", 33) + strings.Repeat("]", 33): "nest",
	} {
		n.Operator.Post("/v1/groups", body).WantProblem(http.StatusBadRequest, "VALIDATION_ERROR", mention)
	}
	full := `{"name":"a"}` + strings.Repeat(" ", 1<<20-12)
	n.Operator.Post("/v1/groups", full).Want(http.StatusCreated)
	tooLarge, _ := n.Trace(n.Operator, http.MethodPost, "/v1/groups", full+" ")
	tooLarge.WantProblem(http.StatusRequestEntityTooLarge, "TOO_LARGE")
	n.Operator.Get("/v1/groups?limit=many").WantProblem(http.StatusBadRequest, "VALIDATION_ERROR", "limit")
	n.Operator.Get("/v1/nothing").WantProblem(http.StatusNotFound, "NOT_FOUND")
	n.Operator.Put("/v1/me", nil).WantProblem(http.StatusMethodNotAllowed, "VALIDATION_ERROR", "GET")
}

func TestRefusalsAreLoggedAndAuditedWithoutFloodingTheLog(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database)
		stranger := n.As("a-wrong-credential").With("X-Request-Id", "forged")
		first := stranger.Get("/v1/me").WantProblem(http.StatusUnauthorized, "AUTH_FAILED")
		for range 200 {
			stranger.Get("/v1/me").Want(http.StatusUnauthorized)
		}
		n.Restart()
		log := n.Log.String()
		if !strings.Contains(log, `"request_id":"`+first.Text("request_id")) || strings.Contains(log, "forged") || strings.Contains(log, stranger.Bearer) {
			t.Error("the log must hold the node's request id, and nothing that the caller sent")
		}
		n.Operator.WantCause(first, "GET /v1/me")
		audited := n.Operator.Get("/v1/admin/audit?limit=1000").WantNo(stranger.Bearer).Texts("entries.*.event_type")
		if len(audited) > 100 || !strings.Contains(strings.Join(audited, " "), "refusals.counted") {
			t.Errorf("audited: %v", audited)
		}
	})
}

func TestForwardedAddressCountsOnlyFromTrustedProxies(t *testing.T) {
	t.Parallel()
	for want, trusted := range map[string][]netip.Prefix{
		"127.0.0.1":   nil,
		"203.0.113.7": {netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("10.0.0.0/8")},
	} {
		n := kontortest.Start(t, kontortest.SQLite, func(c *node.Config) { c.TrustedProxies = trusted })
		made := n.Operator.With("X-Forwarded-For", "198.51.100.1, 203.0.113.7, 10.0.0.1").Post("/v1/groups", `{"name":"a"}`)
		n.Operator.Get("/v1/admin/audit?request_id="+made.Header.Get("X-Request-Id")).WantField("entries.0.address", want)
	}
}

func TestCORSAdmitsOnlyListedOrigins(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite, func(c *node.Config) { c.CORSOrigins = []string{"https://App.example:443/"} })
	for origin, want := range map[string]string{"https://app.example": "https://app.example", "https://app.example.test": "", "null": ""} {
		browser := n.Public.With("Origin", origin).With("Access-Control-Request-Method", "GET")
		for _, reply := range []*kontortest.Reply{browser.Do(http.MethodOptions, "/v1/me", nil), browser.Get("/v1/me")} {
			if reply.Header.Get("Access-Control-Allow-Origin") != want || reply.Header.Get("Access-Control-Allow-Credentials") != "" {
				t.Errorf("%s: got %v", origin, reply.Header)
			}
		}
	}
}
