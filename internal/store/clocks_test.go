package store

import (
	"testing"
	"time"
)

func TestALeaseEndsWhenEitherClockSaysSo(t *testing.T) {
	now := readClocks()
	if now.wall != now.wall.Round(0) { // Equal ignores the monotonic part, which is the point here.
		t.Error("the wall time is read from the monotonic clock")
	}
	for name, r := range map[string]instant{
		"the host was suspended":      {monotonic: now.monotonic, wall: now.wall.Add(-time.Hour)},
		"the wall clock was set back": {monotonic: now.monotonic.Add(-time.Hour), wall: now.wall.Add(time.Hour)},
	} {
		log := &changeLog{db: &DB{engine: &postgresEngine{}}}
		if log.leasedAt.Store(&r); log.leased() {
			t.Errorf("%s, and the lease lasts an hour", name)
		}
	}
}
