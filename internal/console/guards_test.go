package console_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/kontor-node/kontor/internal/console"
	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/node"
)

func sessionCookie(t *testing.T, header http.Header) *http.Cookie {
	t.Helper()
	cookie, err := http.ParseSetCookie(header.Get("Set-Cookie"))
	kontortest.Must(t, err)
	return cookie
}

func credentials(username string) string {
	return url.Values{"email": {username}, "password": {kontortest.Password}}.Encode()
}

func TestCookieIsGuardedAndOpensOnlyTheConsole(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database)
		n.Operator.Person("ada", "admin")
		cookie := sessionCookie(t, n.Public.Post("/console/sign-in", credentials("ada")).Header)
		if !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode || cookie.Secure || cookie.Path != "/console" {
			t.Errorf("on loopback the cookie is %s", cookie)
		}
		holder := n.Public.With("Cookie", cookie.Name+"="+cookie.Value)
		holder.Get("/console/users").Want(http.StatusOK)
		holder.Get("/v1/me").Want(http.StatusUnauthorized)
		// A key is no way in, in either place.
		n.Operator.Get("/console/users").Want(http.StatusSeeOther)
		n.Public.With("Cookie", cookie.Name+"="+n.Operator.Bearer).Get("/console/users").Want(http.StatusSeeOther)

		wantSecure := func(cookie *http.Cookie) {
			t.Helper()
			if !cookie.HttpOnly || !cookie.Secure || !strings.HasPrefix(cookie.Name, "__Host-") || cookie.Path != "/" {
				t.Errorf("off loopback the cookie is %s", cookie)
			}
		}
		byName := httptest.NewRecorder()
		n.Handler().ServeHTTP(byName, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "http://kontor.example/console/sign-in", strings.NewReader(credentials("ada"))))
		wantSecure(sessionCookie(t, byName.Header()))
		n.Restart(func(c *node.Config) { c.URL = "https://kontor.example" })
		wantSecure(sessionCookie(t, n.Public.Post("/console/sign-in", credentials("ada")).Header))
	})
}

func TestNoOtherSiteCanMakeAChange(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database, func(c *node.Config) { c.CORSOrigins = []string{"*"} })
		n.Operator.Person("ops", "operator")
		ops := signedIn(t, n, "ops").client
		for _, foreign := range []*kontortest.Client{
			ops.With("Sec-Fetch-Site", "cross-site"), ops.With("Sec-Fetch-Site", "same-site"), ops.With("Origin", "https://evil.example"),
		} {
			n.Operator.WantCause(foreign.Post("/console/new/group", "name=planted").Want(http.StatusForbidden), "another site")
			if allowed := foreign.Get("/console/").Want(http.StatusOK).Header.Get("Access-Control-Allow-Origin"); allowed != "" {
				t.Errorf("%s may read a page", allowed)
			}
		}
		for pattern := range console.Pages() {
			ops.With("Sec-Fetch-Site", "cross-site").Post(wildcard.ReplaceAllString(strings.TrimSuffix(pattern, "{$}"), "x"), "").Want(http.StatusForbidden)
		}
		ops.Get("/console/new/group?name=planted").Want(http.StatusOK)
		ops.With("Sec-Fetch-Site", "same-origin").Post("/console/new/group", "name=ours").Want(http.StatusSeeOther)
		n.Operator.Get("/v1/groups").WantField("groups.*.name", []string{"ours"})
	})
}

func TestSignInLeadsOnlyIntoTheConsole(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite)
	n.Operator.Person("ada")
	newBrowser(t, n).open("/").at("/console/sign-in")
	newBrowser(t, n).open("/console/keys?view=all").submit("email", "ada", "password", kontortest.Password).at("/console/keys?view=all")
	for _, target := range []string{"https://evil.example/console/", "//evil.example", "/console/../v1/me", `/console/..\..\evil.example`} {
		if to := n.Public.Post("/console/sign-in?return_to="+url.QueryEscape(target), credentials("ada")).Header.Get("Location"); to != "/console/" {
			t.Errorf("%s leads to %s", target, to)
		}
	}
}

func TestConsoleWorksUnderThePathOfTheNodesURL(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite, func(c *node.Config) { c.URL = "https://example.com/kontor" })
	n.Operator.Person("ada", "admin")
	header := n.Public.Post("/console/sign-in", credentials("ada")).Header
	cookie := sessionCookie(t, header)
	body := n.Public.With("Cookie", cookie.Name+"="+cookie.Value).Get("/console/").Want(http.StatusOK).WantNo(`="/console`).Body
	if header.Get("Location") != "/kontor/console/" || !strings.Contains(body, `href="/kontor/console/users"`) {
		t.Errorf("signing in leads to %s, and on to %s", header.Get("Location"), body)
	}
}

func TestSessionRenewsUntilItIsEnded(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database)
		id := n.Operator.Person("ada", "admin")
		first, second := signedIn(t, n, "ada"), signedIn(t, n, "ada")
		for range 2 {
			n.Clock.Advance(25 * time.Hour)
			first.open("/console/users").at("/console/users")
		}
		first.open("/console/sessions").follow("End").submit().says("The session has ended")
		second.open("/console/").at("/console/sign-in").says("Your session has ended")

		n.Operator.Patch("/v1/users/"+id, kontortest.JSON{"roles": []string{}}).Want(http.StatusOK)
		n.Operator.WantCause(first.open("/console/users").reply.Want(http.StatusForbidden).WantNo("no rule allows"), "GET /console/users")
		cookie := sessionCookie(t, n.Public.Post("/console/sign-in", credentials("ada")).Header)
		holder := n.Public.With("Cookie", cookie.Name+"="+cookie.Value)
		holder.Post("/console/sign-out", "").Want(http.StatusSeeOther)
		holder.Get("/console/keys").Want(http.StatusSeeOther)
		n.Clock.Advance(31 * 24 * time.Hour)
		first.open("/console/").at("/console/sign-in")
	})
}

func TestTenantsStayApart(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		n := kontortest.Start(t, database)
		acme, opsID := n.Operator.Tenant("acme"), n.Operator.Person("ops", "operator")
		acme.Person("ada", "admin")
		acme.Person("bob")
		ada, key := signedIn(t, n, "ada"), n.Operator.GlobalKey("read")
		ada.open("/console/users?tenant_id=default").reply.Want(http.StatusForbidden)
		ada.open("/console/users/" + opsID).reply.Want(http.StatusNotFound)
		ada.open("/console/keys/" + key.KeyID).reply.Want(http.StatusNotFound)
		signedIn(t, n, "bob").open("/console/keys/" + acme.KeyID).reply.Want(http.StatusForbidden)

		ops := signedIn(t, n, "ops").open("/console/groups?tenant_id=acme").says("acting in the tenant acme")
		ops.follow("New group").submit("name", "visited").follow("Groups").submit("q", "VISIT").says("visited")
		acme.Get("/v1/groups").WantField("groups.*.name", []string{"visited"})
		n.Operator.Get("/v1/groups").WantField("groups.#", 0)
	})
}

func TestConsoleSharesTheLimitsOfTheAPI(t *testing.T) {
	t.Parallel()
	n := kontortest.Start(t, kontortest.SQLite)
	n.Public.Post("/console/sign-in", "email="+strings.Repeat("a", 1<<20)).Want(http.StatusRequestEntityTooLarge)
	for _, body := range []string{"%zz", "email=%00&password=x", "email=%ff&password=x"} {
		n.Public.Post("/console/sign-in", body).Want(http.StatusBadRequest)
	}
	for _, path := range []string{"/console/sign-in?tenant_id=%00", "/console/sign-in?tenant_id=a+b", "/console/sign-in/%00"} {
		n.Public.Get(path).Want(http.StatusBadRequest)
	}
	n.Public.Get("/console/assets/..%2ftemplates%2fform.html").Want(http.StatusNotFound)
	n.Restart(func(c *node.Config) { c.AddressRateLimit = 0.001 })
	n.Public.Get("/console/sign-in").Want(http.StatusOK)
	if n.Public.Get("/console/sign-in").Want(http.StatusTooManyRequests).Header.Get("Retry-After") == "" {
		t.Error("a 429 has no Retry-After")
	}
}
