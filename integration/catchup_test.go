package integration

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestMemberThatWasDownCatchesUp(t *testing.T) {
	t.Parallel()
	catchUp(t, 500, 1<<10)
}

// TestMemberFarBehindCatchesUp writes more than the journal keeps. It does not
// run in parallel, since it would starve the other tests' disks.
func TestMemberFarBehindCatchesUp(t *testing.T) {
	if testing.Short() {
		t.Skip("writes 400 MB")
	}
	laggard := catchUp(t, 400, 1<<20)
	if !harness.SubjectIsEtcd() && !strings.Contains(laggard.Log(), "installed a snapshot") {
		t.Error("the member caught up without a snapshot, so this test no longer covers one")
	}
}

// catchUp writes while a member is down, and checks that it then holds the
// same keys, history and leases as the others, and keeps them. It returns the member.
func catchUp(t *testing.T, writes, valueSize int) *cluster.Member {
	c := harness.Start(t, 3, harness.Steady)
	leader := c.Leader()
	laggard := c.Others(leader)[0]
	s := at(t, laggard)
	revoked, _, _ := s.leaseWith(3600, "revoked")
	s.put("deleted", "v")
	laggard.Kill()

	s = at(t, leader)
	harness.Must(s.client.Revoke(s.ctx, revoked))(t)
	s.txn(clientv3.OpDelete("deleted"))
	s.leaseWith(3600, "leased")
	value := make([]byte, valueSize)
	var compacted int64
	for i := range writes {
		rand.Read(value)
		// Compacting keeps the store small: it is the journal that must be long.
		if revision := at(t, leader).put(fmt.Sprint("k", i%10), string(value)); i%50 == 45 {
			compacted = harness.Must(leader.Client.Compact(harness.Context(t), revision))(t).Header.Revision
		}
	}
	want := at(t, leader).dump(compacted)

	c.Start(laggard)
	equal(t, "the store after catching up", at(t, laggard).dump(compacted), want)
	c.Restart(laggard)
	equal(t, "the store after another crash", at(t, laggard).dump(compacted), want)

	leader.Kill()
	putEventually(t, laggard, "needed", "for a quorum")
	return laggard
}
