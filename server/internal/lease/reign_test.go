package lease

import (
	"testing"
	"time"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
)

func TestLeasesThatGoQuietOneAfterAnotherHoldUpNoExpiry(t *testing.T) {
	const steady, short, commit = 3000, mvcc.LeaseID(1), 2 * time.Millisecond
	now := time.Unix(1000, 0)
	leases, leader := newTable(&commandpb.LeaseClock{}, nil, now), reign{electionTimeout: time.Second}
	leases.tick(&commandpb.LeaseTick{Takeover: true}, true, now)
	step := func() {
		switch _, command := leader.step(leases, now, 0); c := command.(type) {
		case *commandpb.LeaseTick:
			leases.tick(c, true, now)
		case *commandpb.LeaseExpire:
			for _, l := range c.Leases {
				leases.expire(mvcc.LeaseID(l.Id), l.Renewal)
			}
		}
		now = now.Add(commit)
	}
	first := short + 1
	for id := first; id < first+steady; id++ {
		leases.grant(id, 60, now)
		step()
	}
	for id := first; id < first+steady; id++ {
		leases.renew(id, true, now)
		step()
	}
	for leases.isSteady(first) {
		step()
	}
	leases.grant(short, 2, now)
	for granted := now; leases.leases[short] != nil; step() {
		if now.Sub(granted) > 2*time.Second+stepInterval {
			t.Fatal("the lease has outlived its TTL")
		}
	}
	if !leases.isSteady(first + steady - 1) {
		t.Error("no lease was still going quiet")
	}
}
