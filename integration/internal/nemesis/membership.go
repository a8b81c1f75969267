package nemesis

import (
	"context"
	"errors"
	"os"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

func mayLead(n *Nemesis, m *cluster.Member) bool {
	return n.serving(m) && n.leader != nil && m != n.leader
}

// moveLeader may fail, as when another fault keeps the two apart.
func moveLeader(ctx context.Context, n *Nemesis, order members) (func(), error) {
	ctx, cancel := n.briefly(ctx)
	defer cancel()
	status, err := order[0].Status(ctx)
	if err == nil {
		_, err = pb.NewMaintenanceClient(n.leader.Conn).MoveLeader(ctx, &pb.MoveLeaderRequest{TargetID: status.Header.MemberId})
	}
	if err == nil {
		n.Counts["leaders moved"]++
	}
	return nothingToUndo, nil
}

func mayLeave(n *Nemesis, m *cluster.Member) bool { return n.leaver == nil && n.mayLosePast(m) }

// remove takes a member out of the cluster. Once that is undone, it joins with an
// empty folder and a new ID, mostly as a learner that is then promoted.
func remove(_ context.Context, n *Nemesis, order members) (func(), error) {
	m, asLearner := order[0], n.rand.IntN(4) > 0
	if n.leaver = m; m == n.leader {
		n.Counts["removals of the leader"]++
	}
	release := n.hold(m)
	undone, undo := gate()
	n.recovering(m,
		n.change(m, func(ctx context.Context, via pb.ClusterClient, listed *pb.Member) (err error) {
			if listed != nil {
				_, err = via.MemberRemove(ctx, &pb.MemberRemoveRequest{ID: listed.ID})
			}
			return err
		}),
		undone,
		func(context.Context) error {
			m.Kill()
			return os.RemoveAll(m.DataDir)
		},
		n.change(m, func(ctx context.Context, via pb.ClusterClient, listed *pb.Member) (err error) {
			if listed == nil {
				_, err = via.MemberAdd(ctx, &pb.MemberAddRequest{PeerURLs: []string{m.PeerURL}, IsLearner: asLearner})
			}
			return err
		}),
		func(context.Context) error {
			if n.runsOldRelease(m) && !slices.ContainsFunc(order[1:], n.runsOldRelease) {
				m.Program = n.config.Upgrade // The level may have risen without it.
				n.Counts["clusters upgraded"]++
			}
			release()
			return n.supervise()
		},
		n.change(m, func(ctx context.Context, via pb.ClusterClient, listed *pb.Member) (err error) {
			if listed.GetIsLearner() {
				_, err = via.MemberPromote(ctx, &pb.MemberPromoteRequest{ID: listed.ID})
			}
			return err
		}),
		func(ctx context.Context) error {
			err := read(ctx, m)
			if err == nil {
				n.leaver = nil
				n.Counts[map[bool]string{true: "members added as learners and promoted", false: "members added as voters"}[asLearner]]++
			}
			return err
		})
	return undo, nil
}

// change returns a step that asks a random member for a change. An earlier try may have worked
// without an answer, so ask is told how the cluster lists m, if it does.
func (n *Nemesis) change(m *cluster.Member, ask func(ctx context.Context, via pb.ClusterClient, listed *pb.Member) error) step {
	return func(ctx context.Context) error {
		serving := slices.DeleteFunc(n.cluster.Others(), func(m *cluster.Member) bool { return !n.serving(m) })
		if len(serving) == 0 {
			return errors.New("no member is up")
		}
		via := pb.NewClusterClient(takeAny(n.rand, &serving).Conn)
		list, err := via.MemberList(ctx, &pb.MemberListRequest{Linearizable: true})
		if err != nil {
			return err
		}
		for _, listed := range list.Members {
			if slices.Contains(listed.PeerURLs, m.PeerURL) {
				return ask(ctx, via, listed)
			}
		}
		return ask(ctx, via, nil)
	}
}
