//go:build e2e && linux

package e2e_test

import (
	"crypto/rand"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kontor-node/kontor/internal/kontortest"
)

const connections = 32

var turnLength = flag.Duration("speed.turn", 2*time.Second, "how long each run of wrk lasts, in whole seconds")

// load is a request that wrk repeats, with each of some credentials in turn.
type load struct {
	url, body string
	// credentials names a file with one on each line.
	credentials string
	// refused says that every reply must be an error, where otherwise none may be.
	refused bool
	// perSecond paces the requests. Zero sends them as fast as they are answered.
	perSecond float64
	// slow is for Stigmem. Half of a short run's requests would still be under way at its end.
	// It also fails a write now and then, which is only left out.
	slow bool
	sent int
}

type loadResult struct{ perSecond, p99Micros, seconds float64 }

func newLoad(b testing.TB, url string, credentials ...string) *load {
	path := filepath.Join(b.TempDir(), "credentials")
	kontortest.Must(b, os.WriteFile(path, []byte(strings.Join(credentials, "\n")), 0o600))
	return &load{url: url, credentials: path}
}

// at returns the same load, aimed at another server.
func (l load) at(url string) *load {
	l.url, l.refused, l.sent = url+"/"+strings.SplitN(l.url, "/", 4)[3], false, 0
	return &l
}

func needWrk(b testing.TB) {
	if _, err := exec.LookPath("wrk"); err != nil {
		kontortest.Missing(b, "wrk")
	}
}

func wrkShape(length time.Duration) []string {
	return []string{"-t1", fmt.Sprint("-c", connections), fmt.Sprintf("-d%.0fs", length.Seconds()), "--timeout", "30s"}
}

// run goes on with the credential after the last that it used.
func (l *load) run(b testing.TB) loadResult {
	b.Helper()
	method := http.MethodGet
	if l.body != "" {
		method = http.MethodPost
	}
	length := *turnLength
	if l.slow {
		length *= 5
	}
	output, err := exec.CommandContext(b.Context(), "wrk", append(wrkShape(length),
		"-s", "testdata/load.lua", l.url, "--", l.credentials, strconv.Itoa(l.sent), method, l.body, fmt.Sprint(l.perSecond))...).CombinedOutput()
	_, last, _ := strings.Cut(string(output), "result ")
	var requests, micros, p99, refused, broken int
	if _, scanErr := fmt.Sscan(last, &requests, &micros, &p99, &refused, &broken); err != nil || scanErr != nil {
		b.Fatalf("wrk: %v\n%s", err, output)
	}
	if l.slow && refused < requests/10 {
		requests, refused, broken = requests-refused, 0, 0
	}
	if broken > 0 || requests == 0 || l.refused && refused < requests || !l.refused && refused > 0 {
		b.Fatalf("%s did not answer as it should:\n%s", l.url, output)
	}
	l.sent += requests + connections
	return loadResult{float64(requests) / float64(micros) * 1e6, float64(p99), float64(micros) / 1e6}
}

func (l *load) rate(b testing.TB) func() float64 {
	return func() float64 { return l.run(b).perSecond }
}

// startBare returns the URL of the baseline.
func startBare(b testing.TB) string {
	binary := filepath.Join(b.TempDir(), "bare")
	kontortest.Must(b, exec.CommandContext(b.Context(), "go", "build", "-tags", "e2e", "-o", binary, "./bare").Run())
	address, err := kontortest.FreeAddress()
	kontortest.Must(b, err)
	server := exec.CommandContext(b.Context(), binary, address)
	kontortest.Must(b, server.Start())
	b.Cleanup(func() { _ = server.Wait() }) // The context has killed it.
	kontortest.Eventually(b, "the baseline listens", func() bool {
		conn, err := new(net.Dialer).DialContext(b.Context(), "tcp", address)
		return err == nil && conn.Close() == nil
	})
	return "http://" + address
}

// serveDurably is serve with a PostgreSQL of its own, which flushes each commit to disk as the shared one does not.
func serveDurably(b testing.TB, database kontortest.Database) (p *process, databaseURL string) {
	if database == kontortest.SQLite {
		return serve(b, database), ""
	}
	cluster, err := kontortest.StartCluster()
	kontortest.Must(b, err)
	b.Cleanup(cluster.Remove)
	return serve(b, kontortest.SQLite, "KONTOR_DATABASE_URL="+cluster.URL, "KONTOR_SECRET="+rand.Text()), cluster.URL
}

// gather calls get for each index below count, many at once.
func gather(count int, get func(i int) string) []string {
	texts := make([]string, count)
	var group sync.WaitGroup
	for first := range connections {
		group.Go(func() {
			for i := first; i < count; i += connections {
				texts[i] = get(i)
			}
		})
	}
	group.Wait()
	return texts
}
