package node_test

import (
	"context"
	"io"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/node"
)

func TestStalledStreamsCountAsConnections(t *testing.T) {
	t.Parallel()
	wantStreamsLimited(t, 4000, nil)
}

func TestATrustedProxyIsBoundOnlyByTheTotal(t *testing.T) {
	kontortest.Bulky(t)
	t.Parallel()
	wantStreamsLimited(t, 10_000, []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")})
}

// wantStreamsLimited stalls as many streams as are allowed, which their connections put over the limit.
func wantStreamsLimited(t *testing.T, allowed int, proxies []netip.Prefix) {
	const streams = 200
	connections := allowed / streams
	ca := kontortest.NewAuthority(t)
	n := kontortest.Start(t, kontortest.SQLite, func(c *node.Config) { c.TLS, c.TrustedProxies = ca.Files("stigmem:node:a"), proxies })
	transport := ca.Client(nil).Transport.(*http.Transport)
	transport.ForceAttemptHTTP2, transport.DisableKeepAlives = true, false
	ctx, stop := context.WithCancel(t.Context())
	var stalled sync.WaitGroup
	defer stalled.Wait()
	defer stop()
	var reset atomic.Int64
	var opened []*http.ClientConn
	for range connections {
		conn, err := transport.NewClientConn(ctx, "https", n.Config.Listen)
		kontortest.Must(t, err)
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		opened = append(opened, conn)
	}
	for i := range connections * streams {
		body, _ := io.Pipe()
		context.AfterFunc(ctx, func() { _ = body.Close() })
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, n.URL+"/auth/login", body)
		kontortest.Must(t, err)
		stalled.Go(func() {
			if response, err := opened[i%connections].RoundTrip(request); err != nil {
				reset.Add(1)
			} else {
				_ = response.Body.Close()
			}
		})
	}
	kontortest.Eventually(t, "those that do not fit are reset", func() bool { return reset.Load() == int64(connections) })
}
