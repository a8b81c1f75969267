package lease

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/budget"
)

func TestListsAreWeighedBeforeTheyAreMade(t *testing.T) {
	const count, largest = 1000, 100 << 10
	store, err := mvcc.Open(t.TempDir(), mvcc.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	var leases []*lease
	batch := store.Begin()
	for i := range count {
		leases = append(leases, &lease{id: mvcc.LeaseID(i + 1), ttl: 60})
		if _, err := batch.Put(&pb.PutRequest{Key: fmt.Append(bytes.Repeat([]byte("k"), 100), i), Lease: 1}, mvcc.Apply{}); err != nil {
			t.Fatal(err)
		}
	}
	if err := batch.Commit(mvcc.Checkpoint{Position: 1}); err != nil {
		t.Fatal(err)
	}
	s := &Service{
		Responder: Responder{State: &State{table: newTable(&commandpb.LeaseClock{}, leases, time.Now())}},
		Store:     store, Answers: budget.NewAnswers(largest, largest, zap.NewNop()),
	}
	if _, err := s.LeaseLeases(t.Context(), nil); status.Code(err) != codes.ResourceExhausted {
		t.Errorf("the list of leases gave %v", err)
	}
	if _, err := s.LeaseTimeToLive(t.Context(), &pb.LeaseTimeToLiveRequest{ID: 1, Keys: true}); status.Code(err) != codes.ResourceExhausted {
		t.Errorf("the list of keys gave %v", err)
	}
}
