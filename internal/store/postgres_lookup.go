package store

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"time"
)

// maxLookUpsTogether keeps a look-up from waiting on many others.
const maxLookUpsTogether = 64

var errLookUpPanicked = errors.New("store: a look-up panicked")

// lookUps sends the look-ups that are waiting in one round trip, which costs more than
// any one of them. The first to find a free seat carries them all; nobody waits for company.
type lookUps struct {
	seats    chan struct{}
	boarding chan *lookUp
}

type lookUp struct {
	query string
	args  []any
	each  func(scanner) error
	// stopped is the error of each.
	stopped error
	done    chan error
}

// newLookUps leaves half of the connections to other work.
func newLookUps(connections int) lookUps {
	return lookUps{seats: make(chan struct{}, max(1, min(runtime.GOMAXPROCS(0), connections/2))), boarding: make(chan *lookUp)}
}

func (e *postgresEngine) lookUp(ctx context.Context, query string, args []any, each func(scanner) error) error {
	l := &lookUp{query: query, args: args, each: each, done: make(chan error, 1)}
	select {
	case e.lookUps.boarding <- l:
	case e.lookUps.seats <- struct{}{}:
		e.carry(ctx, l)
	case <-time.After(connectTimeout):
		return unavailable(errors.New("earlier look-ups are still unanswered"))
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
	return <-l.done
}

// carry answers the first look-up and those that wait. A statement's error is shared by all.
func (e *postgresEngine) carry(ctx context.Context, first *lookUp) {
	carried, err := []*lookUp{first}, errLookUpPanicked
	defer func() {
		<-e.lookUps.seats
		for _, l := range carried {
			l.done <- cmp.Or(err, l.stopped)
		}
	}()
	s, acquireErr := e.acquire(ctx)
	if acquireErr != nil {
		err = acquireErr
		return
	}
	defer s.conn.Release()
	for waiting := true; waiting && len(carried) < maxLookUpsTogether; {
		select {
		case l := <-e.lookUps.boarding:
			carried = append(carried, l)
		default:
			waiting = false
		}
	}
	// Statements that travel together are one transaction, even with no BEGIN.
	s.queued.Queue(setFence, allTenants)
	for _, l := range carried {
		s.queueQuery(l.query, l.args, l.each, &l.stopped)
	}
	err = s.flush(context.WithoutCancel(ctx)) // The first may hang up, and the others still want their answers.
}
