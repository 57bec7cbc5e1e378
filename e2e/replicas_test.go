//go:build e2e

package e2e_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/internal/kontortest/issuer"
)

const deviceGrant = "grant_type=urn:ietf:params:oauth:grant-type:device_code&client_id=cli&device_code="

// serveTogether starts one replica for each URL of the same empty database, all at once. The node's URL is the first one's.
func serveTogether(t *testing.T, databaseURLs []string, env ...string) (replicas []*process) {
	t.Helper()
	address, err := kontortest.FreeAddress()
	kontortest.Must(t, err)
	token := rand.Text() + rand.Text()
	env = append(env, "KONTOR_BOOTSTRAP_TOKEN="+token, "KONTOR_SECRET="+rand.Text(), "KONTOR_NODE_URL=http://"+address, "KONTOR_OUTBOUND_ALLOW_CIDRS=127.0.0.0/8")
	for _, databaseURL := range databaseURLs {
		replicas = append(replicas, newProcess(t, append(env, "KONTOR_DATABASE_URL="+databaseURL)...))
	}
	replicas[0].env = append(replicas[0].env, "KONTOR_LISTEN="+address)
	for _, p := range replicas {
		p.launch("serve")
	}
	for _, p := range replicas {
		p.awaitServing()
		p.Operator = kontortest.NewClient(t, p.URL, token)
	}
	return replicas
}

func noteAbout(entity string) kontortest.JSON {
	return kontortest.JSON{"entity": entity, "relation": "test:note", "source": "agent:test", "scope": "public", "value": kontortest.JSON{"type": "null"}}
}

// crosses writes a fact on one node, and waits for it on another.
func crosses(from, to *kontortest.Client, entity string) {
	from.T.Helper()
	id := from.Post("/v1/facts", noteAbout(entity)).Want(http.StatusCreated).Text("id")
	kontortest.Eventually(from.T, entity+" arrives", func() bool { return to.Get("/v1/facts/"+id).Status == http.StatusOK })
}

func becomePeers(inviter, invited *kontortest.Client) {
	inviter.T.Helper()
	code := inviter.Post("/v1/federation/invitations", nil).Want(http.StatusCreated).Text("code")
	invited.Post("/v1/federation/join", kontortest.JSON{"code": code}).Want(http.StatusCreated)
}

func TestReplicasAreOneNode(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"directly", "through PgBouncer"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			idp, databaseURL := issuer.Start(t), kontortest.PostgresURL(t)
			if way != "directly" {
				databaseURL = throughPgBouncer(t, databaseURL)
			}
			replicas := serveTogether(t, slices.Repeat([]string{databaseURL}, 4),
				"KONTOR_ADMIN_EMAIL=ops@example.com", "KONTOR_ADMIN_PASSWORD=correct-horse-1",
				"KONTOR_OAUTH_CORP_ISSUER_URL="+idp.URL, "KONTOR_OAUTH_CORP_CLIENT_ID="+idp.ClientID, "KONTOR_OAUTH_CORP_CLIENT_SECRET="+idp.ClientSecret)
			wantOneSetUp(replicas)
			wantSharedSignIn(replicas, idp)
			wantSharedThrottle(replicas)
			wantTenantsApart(replicas)
			wantPullingToMove(t, replicas)
		})
	}
}

func wantOneSetUp(replicas []*process) {
	first := replicas[0].Operator
	first.Get("/v1/users").WantField("users.#", 2)
	first.Get("/v1/auth/keys?all=true").WantField("#", 1)
	for _, path := range []string{"/.well-known/jwks.json", "/.well-known/stigmem"} {
		for _, p := range replicas[1:] {
			p.Operator.Get(path).Want(http.StatusOK).WantField("", first.Get(path).Field(""))
		}
	}
}

// wantSharedSignIn takes each step of a sign-in to another replica.
func wantSharedSignIn(replicas []*process, idp *issuer.Issuer) {
	public, browser := replicas[0].Operator.As(""), replicas[0].Operator.As("")
	browser.HTTP = issuer.Browser()
	callback := idp.Approve(browser.HTTP, public.URL+"/auth/oauth/authorize?provider=corp", issuer.User{Subject: "ada", Email: "ada@example.com"})
	cookie := browser.HTTP.Jar.Cookies(parseURL(public.T, callback))[0].String()
	callback = strings.TrimPrefix(callback, public.URL)
	ada := public.As(browser.At(replicas[1].URL).Get(callback).Want(http.StatusOK).Text("access_token"))
	replicas[3].Operator.WantCause(public.At(replicas[2].URL).With("Cookie", cookie).Get(callback), "has been used")

	codes := public.Post("/oauth/device_authorization", "client_id=cli").Want(http.StatusOK)
	ada.At(replicas[3].URL).Post("/v1/auth/devices/"+codes.Text("user_code")+"/approve", nil).Want(http.StatusNoContent)
	poll := deviceGrant + codes.Text("device_code")
	public.At(replicas[1].URL).Post("/oauth/token", poll).Want(http.StatusOK)
	public.At(replicas[2].URL).Post("/oauth/token", poll).WantField("error", "invalid_grant")
}

func wantSharedThrottle(replicas []*process) {
	guess := func(i int) *kontortest.Reply {
		return replicas[i%len(replicas)].Operator.As("").Post("/auth/login", kontortest.JSON{"email": "ops@example.com", "password": "wrong"})
	}
	for i := range 10 {
		guess(i).Want(http.StatusUnauthorized)
	}
	guess(10).Want(http.StatusTooManyRequests)
}

// wantTenantsApart has two tenants write and read at once, over connections that they may share.
func wantTenantsApart(replicas []*process) {
	const each = 10
	tenants := []*kontortest.Client{replicas[0].Operator.Tenant("acme"), replicas[1].Operator.Tenant("globex")}
	t := tenants[0].T
	atOnce(len(tenants)*len(replicas), func(i int) {
		c := tenants[i%2].At(replicas[i/2].URL)
		for n := range each {
			if reply, err := c.Try(http.MethodPost, "/v1/facts", noteAbout(fmt.Sprint("note:", i, "-", n))); err != nil || reply.Status != http.StatusCreated {
				t.Errorf("a write gave %+v, %v", reply, err)
			}
		}
	})
	for _, c := range tenants {
		c.Get("/v1/facts?limit=500").WantField("total", each*len(replicas))
		c.Get("/v1/admin/audit/verify").WantField("ok", true)
	}
}

// wantPullingToMove leaves one replica to claim a peer, and kills it once another has started.
func wantPullingToMove(t *testing.T, replicas []*process) {
	for _, p := range replicas[1:] {
		p.kill()
	}
	holder, heir, peer := replicas[0], replicas[1], serve(t, kontortest.SQLite)
	becomePeers(holder.Operator, peer.Operator)
	crosses(peer.Operator, holder.Operator, "note:before")
	heir.start("serve")
	holder.kill()
	crosses(peer.Operator, heir.Operator, "note:after")
}

// atOnce makes the calls in parallel, and waits for them all.
func atOnce(count int, call func(i int)) {
	var running sync.WaitGroup
	for i := range count {
		running.Go(func() { call(i) })
	}
	running.Wait()
}
