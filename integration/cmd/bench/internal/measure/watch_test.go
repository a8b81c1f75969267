package measure

import (
	"slices"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestAPutIsDeliveredOnlyWithItsLastEvent(t *testing.T) {
	a := &audience{watchers: 3, deliveries: map[int64]*delivery{}}
	for events, want := range []int{0, 0, 1} {
		a.receive(revisions{7})
		if got := len(a.delivery(7).complete); got != want {
			t.Errorf("%d deliveries after %d events, want %d", got, events+1, want)
		}
	}
}

func TestSkimmingFindsEachEventsOwnRevision(t *testing.T) {
	kv := func(revision int64) *mvccpb.KeyValue {
		return &mvccpb.KeyValue{Key: []byte("k"), CreateRevision: 1, ModRevision: revision, Value: make([]byte, 300)}
	}
	data := harness.Must(newSkimmer().Marshal(&pb.WatchResponse{
		Header: &pb.ResponseHeader{Revision: 900},
		Events: []*mvccpb.Event{{Kv: kv(7), PrevKv: kv(6)}, {Type: mvccpb.Event_DELETE, Kv: kv(800)}},
	}))(t)
	got := revisions{1}
	if err := newSkimmer().Unmarshal(data, &got); err != nil || !slices.Equal(got, revisions{7, 800}) {
		t.Errorf("got %v, %v", got, err)
	}
}
