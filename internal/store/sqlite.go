package store

import (
	"context"
	"database/sql"
	"errors"
	"runtime"
)

// sqliteEngine keeps its connections for good, each with its prepared statements.
type sqliteEngine struct {
	*Raw
	all     []*sqliteConn
	writer  chan *sqliteConn
	readers chan *sqliteConn
}

func openSQLite(ctx context.Context, config Config) (_ engine, err error) {
	readers := min(2*runtime.GOMAXPROCS(0), 32)
	e := &sqliteEngine{writer: make(chan *sqliteConn, 1), readers: make(chan *sqliteConn, readers)}
	if e.Raw, err = OpenRaw(config); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, e.close())
		}
	}()
	if !config.DryRun {
		if err := e.exclusively(ctx, func() error { return e.migrateTo(ctx, latestVersion) }); err != nil {
			return nil, err
		}
	}
	// A cache takes twice its stated size. The writer's holds what a full page of a peer's facts dirties, and more
	// was no quicker. Rare checkpoints copy a page once for many writes to it.
	if err := e.fill(ctx, e.writer, `PRAGMA cache_size = -8000; PRAGMA wal_autocheckpoint = 8000`); err != nil {
		return nil, err
	}
	return e, e.fill(ctx, e.readers, `PRAGMA cache_size = -1000; PRAGMA query_only = ON`)
}

func (e *sqliteEngine) fill(ctx context.Context, pool chan *sqliteConn, setup string) error {
	for range cap(pool) {
		conn, err := e.db.Conn(ctx)
		if err != nil {
			return err
		}
		pooled := &sqliteConn{conn: conn, pool: pool, statements: map[string]*sql.Stmt{}}
		e.all = append(e.all, pooled)
		if _, err := conn.ExecContext(ctx, setup); err != nil {
			return err
		}
		pool <- pooled
	}
	return nil
}

func (e *sqliteEngine) begin(ctx context.Context, _ string, mode mode) (session, error) {
	pool, begin := e.readers, `BEGIN`
	if mode == writing {
		pool, begin = e.writer, `BEGIN IMMEDIATE`
	}
	conn, err := takeFrom(ctx, pool)
	if err != nil {
		return nil, err
	}
	if _, err := conn.exec(ctx, begin, nil); err != nil {
		return nil, errors.Join(err, conn.end(ctx, false))
	}
	return conn, nil
}

func (e *sqliteEngine) lookUp(ctx context.Context, query string, args []any, each func(scanner) error) error {
	conn, err := takeFrom(ctx, e.readers)
	if err != nil {
		return err
	}
	defer conn.release()
	return conn.query(ctx, query, args, each)
}

func takeFrom(ctx context.Context, pool chan *sqliteConn) (*sqliteConn, error) {
	select {
	case conn := <-pool:
		return conn, nil
	case <-ctx.Done():
		return nil, unavailable(ctx.Err())
	}
}

func (e *sqliteEngine) close() error {
	var errs []error
	for _, pooled := range e.all {
		errs = append(errs, pooled.conn.Close())
	}
	return errors.Join(append(errs, e.Close())...)
}
