package alarm

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync/atomic"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// Table has a pb.AlarmMember for each active alarm, under its Key.
const Table mvcc.Table = "alarm"

// Key is the member's ID as 8 big-endian bytes, and then the type as one.
func Key(a *pb.AlarmMember) []byte {
	return append(binary.BigEndian.AppendUint64(nil, a.MemberID), byte(a.Alarm))
}

// State is the machine.Part for alarms.
type State struct {
	// active is sorted, and is replaced, never changed.
	active atomic.Pointer[[]*pb.AlarmMember]
	// worst is the type of the gravest active alarm. It belongs to the handlers.
	worst pb.AlarmType
}

// Active returns the alarms that this member has applied. They must not be changed.
func (s *State) Active() []*pb.AlarmMember { return *s.active.Load() }

// Has reports whether one alarm is active.
func (s *State) Has(member consensus.MemberID, kind pb.AlarmType) bool {
	_, found := slices.BinarySearchFunc(s.Active(), &pb.AlarmMember{MemberID: uint64(member), Alarm: kind}, compare)
	return found
}

func compare(a, b *pb.AlarmMember) int {
	return cmp.Or(cmp.Compare(a.MemberID, b.MemberID), cmp.Compare(a.Alarm, b.Alarm))
}

func (s *State) set(active []*pb.AlarmMember) {
	s.worst = pb.AlarmType_NONE
	for _, a := range active {
		s.worst = max(s.worst, a.Alarm)
	}
	s.active.Store(&active)
}

// Load implements machine.Part.
func (s *State) Load(store *mvcc.Store) error {
	var active []*pb.AlarmMember
	err := store.Scan(Table, func(_, value []byte) error {
		a := &pb.AlarmMember{}
		active = append(active, a)
		return proto.Unmarshal(value, a)
	})
	if err != nil {
		return fmt.Errorf("loading the alarms: %w", err)
	}
	s.set(active)
	return nil
}

// Handlers implements machine.Part.
func (s *State) Handlers() map[commandpb.Kind]machine.Handler {
	return map[commandpb.Kind]machine.Handler{commandpb.Kind_KIND_ALARM: machine.Decoding(s.apply)}
}

// apply answers with the alarm, unless it was to be deactivated and was not active.
func (s *State) apply(c *machine.Command, r *pb.AlarmRequest) machine.Result {
	a := &pb.AlarmMember{MemberID: r.MemberID, Alarm: r.Alarm}
	response := &pb.AlarmResponse{Header: c.Header(), Alarms: []*pb.AlarmMember{a}}
	at, found := slices.BinarySearchFunc(s.Active(), a, compare)
	switch raise := r.Action == pb.AlarmRequest_ACTIVATE; {
	case raise && !found:
		record, _ := proto.Marshal(a) // Two numbers always encode.
		c.Batch.Set(Table, Key(a), record)
		s.set(slices.Insert(slices.Clone(s.Active()), at, a))
	case !raise && found:
		c.Batch.Delete(Table, Key(a))
		s.set(slices.Delete(slices.Clone(s.Active()), at, at+1))
	case !raise:
		response.Alarms = nil
	}
	return machine.Result{Response: response}
}

// Raise activates an alarm on the member's own initiative.
func Raise(ctx context.Context, log replica.Log, member consensus.MemberID, kind pb.AlarmType) error {
	_, err := log.Propose(ctx, commandpb.Kind_KIND_ALARM, &pb.AlarmRequest{Action: pb.AlarmRequest_ACTIVATE, MemberID: uint64(member), Alarm: kind})
	return err
}
