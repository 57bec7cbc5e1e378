package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	setFence  = `SELECT set_config('kontor.tenant', $1, true)`
	maxQueued = 128
)

func (e *postgresEngine) acquire(ctx context.Context) (*postgresSession, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := e.pool.Acquire(ctx)
	if err != nil {
		return nil, unavailable(err)
	}
	return &postgresSession{conn: conn}, nil
}

func (e *postgresEngine) begin(ctx context.Context, tenant string, mode mode) (session, error) {
	s, err := e.acquire(ctx)
	if err != nil {
		return nil, err
	}
	if mode == reading {
		s.queued.Queue(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY`)
		s.queued.Queue(setFence, tenant)
		return s, nil
	}
	// The time-out frees the tenant's lock from a replica that has frozen. A connection keeps its
	// plans, so one that scanned a table while it was small would make filling that table quadratic.
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	if _, err := s.conn.Exec(ctx, `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '10s'; `+
		`SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SET LOCAL kontor.tenant = '`+tenant+`'; `+lockStatement(tenant)); err != nil {
		defer s.conn.Release()
		return nil, s.classify(err)
	}
	return s, nil
}

// postgresSession saves round trips, which are most of what a short transaction costs.
type postgresSession struct {
	conn   *pgxpool.Conn
	queued pgx.Batch
	// failed stops the session until it is undone, since the statements that travelled with a failed one may be lost.
	failed error
}

func (s *postgresSession) flush(ctx context.Context) error {
	batch := s.queued
	if s.queued = (pgx.Batch{}); s.failed == nil && batch.Len() > 0 {
		ctx, cancel := context.WithTimeout(ctx, statementTimeout)
		defer cancel()
		s.failed = s.classify(s.conn.SendBatch(ctx, &batch).Close())
	}
	return s.failed
}

func (s *postgresSession) queue(ctx context.Context, query string, args []any) error {
	if s.queued.Queue(query, args...); s.queued.Len() < maxQueued {
		return s.failed
	}
	return s.flush(ctx)
}

func (s *postgresSession) exec(ctx context.Context, query string, args []any) (rows int64, err error) {
	s.queued.Queue(query, args...).Exec(func(tag pgconn.CommandTag) error {
		rows = tag.RowsAffected()
		return nil
	})
	err = s.flush(ctx)
	return rows, err
}

func (s *postgresSession) query(ctx context.Context, query string, args []any, each func(scanner) error) (stopped error) {
	s.queueQuery(query, args, each, &stopped)
	if err := s.flush(ctx); err != nil {
		return err
	}
	return stopped
}

// queueQuery keeps the error of each in stopped. Only one that comes from Scan fails the session too.
func (s *postgresSession) queueQuery(query string, args []any, each func(scanner) error, stopped *error) {
	s.queued.Queue(query, args...).Query(func(rows pgx.Rows) error {
		for *stopped == nil && rows.Next() {
			*stopped = each(rows)
		}
		return nil
	})
}

// direct drops what is queued, and runs a statement that a failed transaction accepts.
func (s *postgresSession) direct(ctx context.Context, statement string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), statementTimeout)
	defer cancel()
	_, err := s.conn.Exec(ctx, statement)
	s.queued, s.failed = pgx.Batch{}, s.classify(err)
	return s.failed
}

func (s *postgresSession) undo(ctx context.Context) error { return s.direct(ctx, returnToSavepoint) }

func (s *postgresSession) end(ctx context.Context, commit bool) error {
	// The pool closes a connection that comes back inside a transaction.
	defer s.conn.Release()
	switch {
	case commit && s.failed != nil:
		// COMMIT would report success and roll back.
		return fmt.Errorf("store: a write went on after a failed statement: %w", s.failed)
	case commit:
		_, err := s.exec(ctx, `COMMIT`, nil)
		return err
	case s.conn.Conn().PgConn().TxStatus() == 'I':
		return nil
	}
	return s.direct(ctx, `ROLLBACK`)
}

// The SQLSTATE classes that are no fault of the query: connection, transaction
// state, rollback, resources, locks, operator intervention and system error.
var outageClasses = []string{"08", "25", "40", "53", "55", "57", "58"}

func (s *postgresSession) classify(err error) error {
	if err == nil {
		return nil
	}
	failure, fromServer := errors.AsType[*pgconn.PgError](err)
	if s.conn.Conn().IsClosed() || pgconn.Timeout(err) || errors.Is(err, context.Canceled) ||
		fromServer && slices.Contains(outageClasses, failure.Code[:2]) {
		return unavailable(err)
	}
	return err
}
