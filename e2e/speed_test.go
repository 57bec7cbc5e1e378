//go:build e2e && linux

package e2e_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/kontor-node/kontor/internal/kontortest"
)

var (
	rounds    = flag.Int("speed.rounds", 9, "how many turns each side of a comparison gets")
	keysInUse = flag.Int("speed.keys", 100_000, "how many credentials a load is spread over")
)

// restAfterTurn lets the node finish what it does in the background, which would slow its rival's turn.
const restAfterTurn = 1200 * time.Millisecond

// BenchmarkSpeed prints a table that compares the binary with a bare handler, with Stigmem and with pgbench.
func BenchmarkSpeed(b *testing.B) {
	needWrk(b)
	s := &speeds{bare: startBare(b)}
	b.Run("baseline", s.baseline)
	for _, database := range []kontortest.Database{kontortest.SQLite, kontortest.Postgres} {
		b.Run("keys-"+string(database), func(b *testing.B) { s.globalKeys(b, database) })
	}
	b.Run("users", s.userCredentials)
	b.Run("stored", s.storedKeys)
	b.Run("check", s.decisions)
	b.Run("facts-sqlite", s.factsAgainstStigmem)
	b.Run("facts-postgres", s.factsAgainstPgbench)
	b.Run("catch-up", s.catchUp)
	fmt.Print("\n| Work | Against | Median | Least to most | Ours | Theirs |\n|---|---|---|---|---|---|\n")
	for _, row := range s.rows {
		fmt.Println(row)
	}
}

// speeds collects the table.
type speeds struct {
	bare string
	rows []string
}

// compare has two measurements take turns, so that both meet the same machine, and adds their ratio.
func (s *speeds) compare(work, against, unit string, ours, theirs func() float64) {
	var mine, others, ratios []float64
	for i := range *rounds {
		mine = append(mine, ours())
		time.Sleep(restAfterTurn)
		others = append(others, theirs())
		ratios = append(ratios, mine[i]/others[i])
	}
	s.add("| %s | %s | %.3g | %.3g to %.3g | %.0f%s | %.0f%s |",
		work, against, median(ratios), slices.Min(ratios), slices.Max(ratios), median(mine), unit, median(others), unit)
}

// againstBare sends the baseline the very same requests.
func (s *speeds) againstBare(b *testing.B, work string, l *load) {
	s.compare(work, "bare", "/s", l.rate(b), l.at(s.bare).rate(b))
}

var plainRate = regexp.MustCompile(`Requests/sec:\s*([\d.]+)`)

// baseline shows what it costs the baseline that wrk runs a script, as it must to send many credentials.
func (s *speeds) baseline(b *testing.B) {
	keys := gather(*keysInUse, func(i int) string { return fmt.Sprintf("%090d", i) })
	s.compare("The bare handler under the script", "plain wrk", "/s", newLoad(b, s.bare+"/", keys...).rate(b), func() float64 {
		output, err := exec.CommandContext(b.Context(), "wrk", append(wrkShape(*turnLength), s.bare)...).Output()
		kontortest.Must(b, err)
		rate, err := strconv.ParseFloat(string(plainRate.FindSubmatch(output)[1]), 64)
		kontortest.Must(b, err)
		return rate
	})
}

func (s *speeds) memory(b *testing.B, when string, p *process) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	kontortest.Must(b, err)
	megabytes := func(field string) float64 {
		kib, err := strconv.Atoi(string(regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)[1]))
		kontortest.Must(b, err)
		return float64(kib) * 1024 / 1e6
	}
	s.add("| Resident memory, %s | | | | %.0f MB, %.0f of them files' pages | |", when, megabytes("VmRSS"), megabytes("RssFile"))
}

// add prints the row at once too, since the whole takes a while.
func (s *speeds) add(format string, args ...any) {
	s.rows = append(s.rows, fmt.Sprintf(format, args...))
	fmt.Println(s.rows[len(s.rows)-1])
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
