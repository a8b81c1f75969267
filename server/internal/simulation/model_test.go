package simulation

import (
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// model is one store that never fails. It runs each command once, when the first member applies it.
type model struct {
	// history holds the keys at each revision.
	history   []keys
	compacted int64
	leases    map[int64]*granted
	grants    map[int64]int // how often each ID was granted
	outcomes  map[uint64]outcome
}

type keys [keyCount]entry

// entry is zero for a key that is not there.
type entry struct {
	value                             string
	created, modified, version, lease int64
}

type granted struct {
	ttl time.Duration
	// renewed is when its grant or last renewal was first applied, by the fastest clock.
	// A renewal outside the log counts from when it was sent.
	renewed time.Duration
	expired time.Duration // zero until then
}

type outcome struct {
	revision int64
	refused  bool
}

func newModel() *model {
	return &model{history: make([]keys, 2), leases: map[int64]*granted{}, grants: map[int64]int{}, outcomes: map[uint64]outcome{}}
}

func (m *model) revision() int64 { return int64(len(m.history) - 1) }

// judge checks what a replica made of a command. One that it skipped or repeated shows in the revision.
func (m *model) judge(r *replica, number uint64, kind commandpb.Kind, c *machine.Command, result machine.Result) {
	want, known := m.outcomes[number]
	if !known {
		want.refused = !m.run(r, kind, c.Body)
		want.revision = m.revision()
		m.outcomes[number] = want
	}
	have := outcome{int64(c.Batch.Revision()), result.Err != nil}
	if response, is := result.Response.(interface{ GetHeader() *pb.ResponseHeader }); is && c.Awaited && !have.refused {
		have.revision = response.GetHeader().GetRevision()
	}
	if have != want {
		failf("command %d, a %v, gave %+v (%v), and in the model %+v", number, kind, have, result.Err, want)
	}
}

func decode[T any, M interface {
	*T
	proto.Message
}](body []byte) M {
	message := M(new(T))
	check(proto.Unmarshal(body, message))
	return message
}

// run reports whether the command is accepted.
func (m *model) run(r *replica, kind commandpb.Kind, body []byte) bool {
	switch kind {
	case commandpb.Kind_KIND_PUT:
		return m.put(decode[pb.PutRequest](body))
	case commandpb.Kind_KIND_TXN:
		txn := decode[pb.TxnRequest](body)
		if c := txn.Compare[0]; m.history[m.revision()][c.Key[0]-firstKey].modified == c.GetModRevision() {
			return m.put(txn.Success[0].GetRequestPut())
		}
	case commandpb.Kind_KIND_DELETE_RANGE:
		span := decode[pb.DeleteRangeRequest](body)
		m.delete(func(key byte, _ entry) bool { return span.Key[0] <= key && key < span.RangeEnd[0] })
	case commandpb.Kind_KIND_COMPACT:
		at := decode[pb.CompactionRequest](body).Revision
		if at <= m.compacted {
			return false
		}
		r.Reach("history compacted")
		m.compacted = at
	case commandpb.Kind_KIND_LEASE_GRANT:
		grant := decode[pb.LeaseGrantRequest](body)
		if m.leases[grant.ID] != nil {
			return false
		}
		m.leases[grant.ID] = &granted{ttl: time.Duration(grant.TTL) * time.Second, renewed: r.Fastest()}
		m.grants[grant.ID]++
	case commandpb.Kind_KIND_LEASE_RENEW:
		if l := m.leases[decode[commandpb.LeaseRenew](body).Ids[0]]; l != nil {
			l.renewed = r.Fastest()
		}
	case commandpb.Kind_KIND_LEASE_REVOKE:
		return m.revoke(decode[pb.LeaseRevokeRequest](body).ID)
	case commandpb.Kind_KIND_LEASE_EXPIRE:
		for _, timed := range decode[commandpb.LeaseExpire](body).Leases {
			m.expire(r, timed.Id)
		}
	}
	return true
}

func (m *model) put(r *pb.PutRequest) bool {
	if r.Lease != 0 && m.leases[r.Lease] == nil {
		return false
	}
	next := m.history[m.revision()]
	e := &next[r.Key[0]-firstKey]
	e.value, e.lease, e.modified = string(r.Value), r.Lease, m.revision()+1
	if e.version++; e.version == 1 {
		e.created = e.modified
	}
	m.history = append(m.history, next)
	return true
}

func (m *model) delete(doomed func(key byte, e entry) bool) {
	next := m.history[m.revision()]
	for i, e := range next {
		if doomed(byte(firstKey+i), e) {
			next[i] = entry{}
		}
	}
	if next != m.history[m.revision()] {
		m.history = append(m.history, next)
	}
}

func (m *model) revoke(id int64) bool {
	if m.leases[id] == nil {
		return false
	}
	delete(m.leases, id)
	m.delete(func(_ byte, e entry) bool { return e.lease == id })
	return true
}

// clockGrain covers the lease clock's rounding to microseconds.
const clockGrain = 10 * time.Microsecond

// expire follows the replica, which may let a lease live on but must not end it early.
func (m *model) expire(r *replica, id int64) {
	switch l := m.leases[id]; {
	case l == nil:
	case r.leases.Exists(mvcc.LeaseID(id)):
		r.Reach("lease saved by a late renewal")
	case r.Fastest()-l.renewed < l.ttl-clockGrain:
		failf("lease %d of %v expired %v after its last renewal", id, l.ttl, r.Fastest()-l.renewed)
	default:
		r.Reach("lease expired")
		l.expired = r.Fastest()
		m.revoke(id)
	}
}
