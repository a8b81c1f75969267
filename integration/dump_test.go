package integration

import (
	"crypto/sha256"
	"fmt"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

// dump describes all that a member stores, a fact per line: every key at every
// revision since the compaction point, which it checks, and every lease.
func (s session) dump(compacted int64) []string {
	s.t.Helper()
	harness.WantStatus(s.t, errorOf(s.kv.Range(s.ctx, &pb.RangeRequest{Key: []byte("any"), Revision: compacted - 1})), codes.OutOfRange, compactedMessage)

	var lines []string
	for revision, newest := compacted, s.revision(); revision <= newest; revision++ {
		lines = append(lines, fmt.Sprint("revision ", revision))
		for _, kv := range s.get("", clientv3.WithPrefix(), clientv3.WithRev(revision)).Kvs {
			value := fmt.Sprintf("%q", kv.Value[:min(len(kv.Value), 16)])
			if len(kv.Value) > 16 {
				value = fmt.Sprintf("%d bytes with SHA-256 %.8x", len(kv.Value), sha256.Sum256(kv.Value))
			}
			lines = append(lines, fmt.Sprintf("  %q create %d mod %d version %d lease %d: %s", kv.Key, kv.CreateRevision, kv.ModRevision, kv.Version, kv.Lease, value))
		}
	}

	var leases []string
	for _, lease := range harness.Must(s.client.Leases(s.ctx))(s.t).Leases {
		ttl := s.timeToLive(lease.ID)
		slices.SortFunc(ttl.Keys, slices.Compare)
		leases = append(leases, fmt.Sprintf("lease %d for %d s holds %q", lease.ID, ttl.GrantedTTL, ttl.Keys))
	}
	slices.Sort(leases)
	return append(lines, leases...)
}
