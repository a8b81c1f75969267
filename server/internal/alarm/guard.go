package alarm

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

// Guard returns a part whose writes the active alarms refuse: CORRUPT all that could change
// a key, and NOSPACE those that take space.
func (s *State) Guard(part machine.Part) machine.Part { return guarded{part, s} }

type guarded struct {
	machine.Part
	alarms *State
}

func (g guarded) Handlers() map[commandpb.Kind]machine.Handler {
	handlers := g.Part.Handlers()
	for kind, apply := range handlers {
		handlers[kind] = func(c *machine.Command) (machine.Result, error) {
			if g.alarms.worst != pb.AlarmType_NONE {
				if err := refusal(g.alarms.worst, kind, c.Body); err != nil {
					return machine.Result{Err: err}, nil
				}
			}
			return apply(c)
		}
	}
	return handlers
}

func refusal(alarm pb.AlarmType, kind commandpb.Kind, body []byte) error {
	switch {
	case kind == commandpb.Kind_KIND_LEASE_RENEW, kind == commandpb.Kind_KIND_LEASE_TICK:
		return nil
	case alarm == pb.AlarmType_CORRUPT:
		return rpctypes.ErrGRPCCorrupt
	case kind == commandpb.Kind_KIND_PUT, kind == commandpb.Kind_KIND_LEASE_GRANT:
		return rpctypes.ErrGRPCNoSpace
	case kind == commandpb.Kind_KIND_TXN:
		// One that is malformed is left to its handler.
		if txn := new(pb.TxnRequest); proto.Unmarshal(body, txn) == nil && cost(txn, func([]byte) int64 { return 0 }) > 0 {
			return rpctypes.ErrGRPCNoSpace
		}
	}
	return nil
}
