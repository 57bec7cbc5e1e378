//go:build e2e && linux

package e2e_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kontor-node/kontor/internal/kontortest"
)

func globalKeys(operator *kontortest.Client, count int) []string {
	return gather(count, func(int) string { return operator.GlobalKey("read", "write").Bearer })
}

func unknownKeys(b *testing.B, url string, count int) *load {
	l := newLoad(b, url, gather(count, func(int) string { return rand.Text() + rand.Text() })...)
	l.refused = true
	return l
}

// warm uses each of the load's credentials, so that all are cached.
func warm(b *testing.B, l *load, credentials int) *load {
	for l.sent < credentials {
		l.run(b)
	}
	return l
}

func restart(p *process) {
	p.kill()
	p.start("serve")
}

func (s *speeds) globalKeys(b *testing.B, database kontortest.Database) {
	p, _ := serveDurably(b, database)
	on := " (" + string(database) + ")"
	keys := newLoad(b, p.URL+"/v1/me", globalKeys(p.Operator, *keysInUse)...)
	restart(p)
	time.Sleep(5 * time.Second)
	s.memory(b, "idle"+on, p)

	s.compare("A key's first use"+on, "bare", "/s", func() float64 {
		restart(p)
		from, rate := keys.sent, keys.run(b).perSecond
		if keys.sent-from > *keysInUse {
			b.Fatal("keys were used twice: ask for more keys, or a shorter turn")
		}
		return rate
	}, keys.at(s.bare).rate(b))
	s.againstBare(b, "An unknown key"+on, unknownKeys(b, keys.url, *keysInUse))
	if strings.Contains(p.Output.String(), "are being looked up") {
		b.Fatal("unknown keys were shed, and not looked up")
	}

	keys.sent = 0
	s.againstBare(b, "`GET /v1/me`, global keys"+on, warm(b, keys, *keysInUse))
	s.memory(b, "all those keys in use"+on, p)
	s.compare("The same while ten keys a second are revoked"+on, "no revoking", "/s", func() float64 {
		defer revokeSteadily(p)()
		return keys.run(b).perSecond
	}, keys.rate(b))

	if database == kontortest.SQLite {
		bare := keys.at(s.bare)
		keys.perSecond = keys.run(b).perSecond / 2
		bare.perSecond = keys.perSecond
		s.compare("p99 latency at half the peak rate", "bare", " µs",
			func() float64 { return keys.run(b).p99Micros }, func() float64 { return bare.run(b).p99Micros })
	}
}

// revokeSteadily revokes ten cached keys a second, of the same tenant as the load's, until the result is called.
func revokeSteadily(p *process) (stop func()) {
	doomed := gather(int(10*turnLength.Seconds())+10, func(int) string {
		key := p.Operator.GlobalKey("read")
		return key.Get("/v1/me").Text("key_id")
	})
	ticker, stopped := time.NewTicker(time.Second/10), make(chan struct{})
	var calls sync.WaitGroup
	calls.Go(func() {
		for _, id := range doomed {
			select {
			case <-ticker.C:
				calls.Go(func() { p.Operator.Delete("/v1/auth/keys/" + id).Want(http.StatusNoContent) })
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		calls.Wait()
	}
}

func (s *speeds) userCredentials(b *testing.B) {
	p := serve(b, kontortest.SQLite)
	users := gather(*keysInUse/10, func(i int) string {
		return p.Operator.Post("/v1/users", kontortest.JSON{"username": fmt.Sprint("user", i), "roles": []string{"editor"}}).Text("id")
	})
	bound := gather(*keysInUse, func(i int) string {
		return p.Operator.Mint(kontortest.JSON{"scope_type": "user", "user_id": users[i%len(users)], "permissions": []string{"read"}}).Bearer
	})
	s.againstBare(b, "`GET /v1/me`, user-bound keys", warm(b, newLoad(b, p.URL+"/v1/me", bound...), len(bound)))
	s.againstBare(b, "`/v1/auth/forward`, those keys", newLoad(b, p.URL+"/v1/auth/forward?action=read", bound...))

	// A login for each token would spend an hour on hashing, so a few sessions are refreshed many times.
	password := rand.Text() + "1"
	refreshTokens := gather(connections, func(i int) string {
		account := kontortest.JSON{"username": fmt.Sprint("person", i), "password": password}
		p.Operator.Post("/v1/users", kontortest.JSON{"username": account["username"], "password": password, "roles": []string{"editor"}})
		return p.Operator.As("").Post("/auth/login", account).Want(http.StatusOK).Text("refresh_token")
	})
	tokens := gather(*keysInUse, func(i int) string {
		reply := p.Operator.As("").Post("/auth/refresh", kontortest.JSON{"refresh_token": refreshTokens[i%connections]}).Want(http.StatusOK)
		refreshTokens[i%connections] = reply.Text("refresh_token")
		return reply.Text("token")
	})
	restart(p)
	s.againstBare(b, "`GET /v1/me`, session JWTs", warm(b, newLoad(b, p.URL+"/v1/me", tokens...), len(tokens)))
	warm(b, newLoad(b, p.URL+"/v1/me", bound...), len(bound))
	s.memory(b, "those keys and JWTs in use, more than the cache holds", p)
}

// copyKeys stores keys that nobody holds. Minting them would take most of the benchmark's time.
const copyKeys = `PRAGMA cache_size = -500000;
	WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < $1)
	INSERT INTO api_keys (tenant_id, id, hash, prefix, name, entity_uri, entity_digest, scoped, permissions, allowed_cidrs, rate_limit, created_at, expires_at)
	SELECT tenant_id, printf('%026d', i), randomblob(32), prefix, i, 'key:' || i, i, scoped, permissions, allowed_cidrs, rate_limit, created_at, expires_at
	FROM (SELECT * FROM api_keys WHERE principal_id IS NULL LIMIT 1) CROSS JOIN n`

func (s *speeds) storedKeys(b *testing.B) {
	const inUse = 1000
	few, many := serve(b, kontortest.SQLite), serve(b, kontortest.SQLite)
	onFew, onMany := newLoad(b, few.URL+"/v1/me", globalKeys(few.Operator, inUse)...), newLoad(b, many.URL+"/v1/me", globalKeys(many.Operator, inUse)...)
	many.kill()
	federationSQL(b, filepath.Join(many.dir, ".kontor", "kontor.db"), copyKeys, 10**keysInUse-inUse)
	many.start("serve")
	s.compare(fmt.Sprintf("`GET /v1/me`, %d keys stored", 10**keysInUse), "1000 stored", "/s", warm(b, onMany, inUse).rate(b), warm(b, onFew, inUse).rate(b))
}

func (s *speeds) decisions(b *testing.B) {
	s.againstBare(b, "`POST /v1/authz/check`, 10 groups and 100 rules", checkLoad(b, serve(b, kontortest.SQLite).Operator))
}

func checkLoad(b *testing.B, operator *kontortest.Client) *load {
	user := operator.User("member")
	for group := range 10 {
		var rules []kontortest.JSON
		for rule := range 10 {
			rules = append(rules, kontortest.JSON{
				"actions": []string{fmt.Sprintf("app%d:read", rule)}, "scope_mode": "object_kind", "object_kind": fmt.Sprint("kind", group),
			})
		}
		name := fmt.Sprint("team", group)
		operator.Post("/v1/roles", kontortest.JSON{"name": name, "rules": rules}).Want(http.StatusCreated)
		id := operator.Post("/v1/groups", kontortest.JSON{"name": name, "roles": []string{name}}).Text("id")
		operator.Put("/v1/groups/"+id+"/members/"+user.UserID, nil).Want(http.StatusNoContent)
	}
	l := newLoad(b, user.URL+"/v1/authz/check", user.Bearer)
	l.body = `{"action": "app9:read", "object": {"kind": "kind9", "id": "42"}}`
	user.Post("/v1/authz/check", l.body).WantField("allowed", true)
	return l
}
