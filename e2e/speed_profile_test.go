//go:build e2e && linux

package e2e_test

import (
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
)

// BenchmarkProfile puts the loads of BenchmarkSpeed on nodes in this process, where -cpuprofile sees them.
func BenchmarkProfile(b *testing.B) {
	const keys, facts = 5000, 20_000
	needWrk(b)
	for _, database := range []kontortest.Database{kontortest.SQLite, kontortest.Postgres} {
		b.Run(string(database), func(b *testing.B) {
			operator := kontortest.Start(b, database).Operator
			fillWithFacts(operator, facts)
			b.ReportMetric(joinAndPull(b, operator, kontortest.Start(b, database).Operator, facts), "pulled/s")
			removePeers(operator)

			me := newLoad(b, operator.URL+"/v1/me", globalKeys(operator, keys)...)
			forward, unknown := *me, unknownKeys(b, me.url, keys)
			forward.url = operator.URL + "/v1/auth/forward?action=read"
			for _, l := range []*load{me, me, me, &forward, unknown, checkLoad(b, operator), writeLoad(b, operator), queryLoad(b, operator)} {
				l.run(b)
			}
		})
	}
}
