package store_test

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"testing"

	"github.com/kontor-node/kontor/internal/kontortest"
	"github.com/kontor-node/kontor/internal/store"
)

func TestLookUpsAtOnceEachGetTheirOwnOutcome(t *testing.T) {
	kontortest.Each(t, func(t *testing.T, database kontortest.Database) {
		db, refusal := open(t, configFor(t, database)), errors.New("refused")
		var all sync.WaitGroup
		for i := range 300 {
			all.Go(func() {
				want := []error{nil, store.ErrNoRows, refusal}[i%3]
				got, err := store.LookUpUnscoped(t.Context(), db, func(row store.Row) (string, error) {
					text, err := store.Column[string](row)
					return text, errors.Join(err, want)
				}, `SELECT CAST($1 AS TEXT) WHERE $2`, strconv.Itoa(i), i%3 != 1)
				if !errors.Is(err, want) || err == nil && got != strconv.Itoa(i) {
					t.Errorf("look-up %d: got %q, %v", i, got, err)
				}
			})
		}
		all.Wait()
	})
}

// Each hangs up as its answer arrives. That is large enough to arrive while the next statement of the trip still sleeps.
func TestLookUpsShareATripAndOutliveWhoeverCarriesThem(t *testing.T) {
	t.Parallel()
	const lookUps = 100
	db := open(t, configFor(t, kontortest.Postgres))
	var all sync.WaitGroup
	var mu sync.Mutex
	transactions := map[string]bool{}
	for range lookUps {
		all.Go(func() {
			ctx, hangUp := context.WithCancel(t.Context())
			defer hangUp()
			transaction, err := store.LookUpUnscoped(ctx, db, func(row store.Row) (id string, err error) {
				hangUp()
				err = row.Scan(&id, new(string))
				return id, err
			}, `SELECT pg_current_xact_id()::text, repeat('x', 20000) FROM pg_sleep(0.005)`)
			if err != nil {
				t.Error(err)
			}
			mu.Lock()
			defer mu.Unlock()
			transactions[transaction] = true
		})
	}
	if all.Wait(); len(transactions) == lookUps {
		t.Error("each look-up made its own trip")
	}
}
