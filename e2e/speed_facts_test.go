//go:build e2e && linux

package e2e_test

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kontor-node/kontor/federation"
	"github.com/kontor-node/kontor/internal/kontortest"
)

func speedFact(entity, relation string) string {
	return `{"entity": "stigmem://example.org/note/` + entity + `", "relation": "memory:` + relation + `", "scope": "public", ` +
		`"source": "stigmem://example.org/agent/test", "value": {"type": "string", "v": "a short note"}}`
}

func writeLoad(b *testing.B, c *kontortest.Client) *load {
	l := newLoad(b, c.URL+"/v1/facts", c.Bearer)
	l.body = speedFact("{n}", "note")
	return l
}

func queryLoad(b *testing.B, c *kontortest.Client) *load {
	const path = "/v1/facts?entity=stigmem://example.org/note/asked"
	for i := range 20 {
		c.Post("/v1/facts", speedFact("asked", fmt.Sprint("note", i))).Want(http.StatusCreated)
	}
	c.Get(path).WantField("facts.#", 20)
	return newLoad(b, c.URL+path, c.Bearer)
}

// settled waits until Stigmem has answered the requests that wrk left behind, so that they take nothing from the next turn.
// It counts them too: they are up to a fifth of a turn's work.
func settled(b *testing.B, stigmem *stigmemNode, l *load) func() float64 {
	l.slow = true
	return func() float64 {
		result, ended := l.run(b), time.Now()
		stigmem.Admin.Get("/v1/me")
		return (result.perSecond*result.seconds + connections) / (result.seconds + time.Since(ended).Seconds())
	}
}

func (s *speeds) factsAgainstStigmem(b *testing.B) {
	ours, theirs := serve(b, kontortest.SQLite).Operator.GlobalKey("read", "write"), startStigmem(b)
	// The query goes first, while both nodes hold the same facts.
	s.compare("A query that returns 20 facts (sqlite)", "Stigmem", "/s", queryLoad(b, ours).rate(b), settled(b, theirs, queryLoad(b, theirs.Admin)))
	s.compare("Durable `POST /v1/facts` (sqlite)", "Stigmem", "/s", writeLoad(b, ours).rate(b), settled(b, theirs, writeLoad(b, theirs.Admin)))
}

var pgbenchRate = regexp.MustCompile(`tps = ([\d.]+)`)

func (s *speeds) factsAgainstPgbench(b *testing.B) {
	p, databaseURL := serveDurably(b, kontortest.Postgres)
	p.Operator.Post("/v1/facts", speedFact("first", "note")).Want(http.StatusCreated)
	postgres := func(program string, args ...string) string {
		output, err := exec.CommandContext(b.Context(), program, append(args, databaseURL)...).CombinedOutput()
		if err != nil {
			b.Fatalf("%s: %v\n%s", program, err, output)
		}
		return string(output)
	}
	postgres("psql", "-c", `CREATE TABLE bench_facts (LIKE facts INCLUDING ALL); CREATE TABLE bench_events (LIKE audit_events INCLUDING ALL);
		CREATE SEQUENCE bench_seq`)
	s.compare("Durable `POST /v1/facts` (postgres)", "pgbench", "/s", writeLoad(b, p.Operator.GlobalKey("write")).rate(b), func() float64 {
		rate, err := strconv.ParseFloat(pgbenchRate.FindStringSubmatch(postgres("pgbench", "--no-vacuum", "--protocol=prepared", "--jobs=1",
			fmt.Sprint("--client=", connections), fmt.Sprintf("--time=%.0f", turnLength.Seconds()), "--file=testdata/pgbench.sql"))[1], 64)
		kontortest.Must(b, err)
		return rate
	})
}

// turn ends what was started with it when the turn ends, rather than with the benchmark.
type turn struct {
	testing.TB
	cleanups []func()
}

func (t *turn) Cleanup(fn func()) { t.cleanups = append([]func(){fn}, t.cleanups...) }

func (t *turn) end() {
	for _, fn := range t.cleanups {
		fn()
	}
}

// catchUp has a new node of each kind pull from the same Kontor, which shares the machine with it.
func (s *speeds) catchUp(b *testing.B) {
	const ourFacts, stigmemFacts = 30_000, 500
	source := serve(b, kontortest.SQLite)
	fillWithFacts(source.Operator, ourFacts)
	s.compare("Catching up from a peer (sqlite)", "Stigmem", "/s", func() float64 {
		t := &turn{TB: b}
		defer t.end()
		defer removePeers(source.Operator)
		return joinAndPull(b, source.Operator, serve(t, kontortest.SQLite).Operator, ourFacts)
	}, func() float64 {
		t := &turn{TB: b}
		defer t.end()
		path := filepath.Join(b.TempDir(), "stigmem.db")
		puller := startStigmem(t, "STIGMEM_NODE_ID="+federationStigmemID, "STIGMEM_DB_PATH="+path, "STIGMEM_FEDERATION_PULL_INTERVAL_S=0")
		federationPeer(t, source.Operator, puller)
		defer removePeers(source.Operator)
		return pullRate(b, stigmemFacts, countIn(t, path, `SELECT count(*) FROM facts WHERE entity LIKE 'stigmem://example.org/note/%'`))
	})
}

func fillWithFacts(c *kontortest.Client, count int) {
	const batchSize = 1000
	for batch := range count / batchSize {
		facts := gather(batchSize, func(i int) string { return speedFact(fmt.Sprint(batch, "-", i), "note") })
		c.Post("/v1/facts/batch", `{"facts": [`+strings.Join(facts, ",")+`]}`).Want(http.StatusCreated)
	}
}

// joinAndPull peers two nodes of ours, and returns the rate at which the one gets the other's facts.
func joinAndPull(b *testing.B, source, puller *kontortest.Client, facts int) float64 {
	code := source.Post("/v1/federation/invitations", kontortest.JSON{}).Text("code")
	puller.Post("/v1/federation/join", kontortest.JSON{"code": code})
	return pullRate(b, facts, func() (held int) {
		received, _ := json.Marshal(puller.Get(federation.PeersPath).Field("peers.0.facts_received"))
		kontortest.Must(b, json.Unmarshal(received, &held))
		return held
	})
}

// pullRate counts from the first facts that arrive, which leaves out the wait for the first pull.
func pullRate(b *testing.B, total int, held func() int) float64 {
	var from, to int
	kontortest.Eventually(b, "facts arrive", func() bool { from = held(); return from > 0 })
	if from >= total {
		b.Fatal("all facts arrived at once: ask for more")
	}
	began := time.Now()
	kontortest.Eventually(b, "all facts have arrived", func() bool {
		time.Sleep(50 * time.Millisecond)
		to = held()
		return to >= total
	})
	return float64(to-from) / time.Since(began).Seconds()
}

func removePeers(operator *kontortest.Client) {
	for _, id := range operator.Get(federation.PeersPath).Texts("peers.*.peer_id") {
		operator.Delete(federation.PeersPath + "/" + id).Want(http.StatusNoContent)
	}
}

func countIn(t testing.TB, path, query string) func() int {
	db, err := sql.Open("sqlite", "file:"+path+"?mode=ro&_pragma=busy_timeout(5000)")
	kontortest.Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return func() (count int) {
		kontortest.Must(t, db.QueryRowContext(t.Context(), query).Scan(&count))
		return count
	}
}
