package nemesis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// longWait is worth a look but is no failure, since the machine may be busy.
const longWait = 5 * time.Second

// ErrStall says that the cluster did not get on when it should have.
var ErrStall = errors.New("a stall")

// majorityCanTalk reports whether a majority has its past, is up, and is all connected both ways.
// While one member is out, that is a majority of the others too.
func (n *Nemesis) majorityCanTalk() bool {
	var grow func(group, others members) bool
	grow = func(group, others members) bool {
		for i, m := range others {
			apart := func(o *cluster.Member) bool { return !n.connected(m, o) }
			if n.serving(m) && !slices.ContainsFunc(group, apart) && grow(append(group, m), others[i+1:]) {
				return true
			}
		}
		return len(group) > len(n.cluster.Members)/2
	}
	return grow(nil, n.cluster.Members)
}

// awaitProgress requires a leader that serves all members within its reach.
func (n *Nemesis) awaitProgress(ctx context.Context) error {
	return n.await(ctx, "a majority can talk, and a member makes no progress", func(ctx context.Context) error {
		leader := n.findLeader(ctx)
		if leader == nil {
			return errors.New("nobody leads")
		}
		reached := n.reachedBy(leader)
		if len(reached) == 0 {
			return fmt.Errorf("%s leads, and reaches nobody", leader.Name)
		}
		if err := served(ctx, reached); err != nil {
			return fmt.Errorf("%s leads: %w", leader.Name, err)
		}
		return nil
	})
}

// reachedBy returns the members that a leader must serve: those that it
// reaches, and from level 2 those that one of them reaches.
func (n *Nemesis) reachedBy(leader *cluster.Member) members {
	near := func(m *cluster.Member) bool { return n.sound(m) && n.connected(leader, m) }
	return slices.DeleteFunc(n.cluster.Others(), func(m *cluster.Member) bool {
		relays := func(relay *cluster.Member) bool { return near(relay) && n.connected(relay, m) }
		relayed := n.level2 && n.sound(m) && slices.ContainsFunc(n.cluster.Members, relays)
		return !near(m) && !relayed
	})
}

// served requires a write and a linearizable read at each member. The write
// grants a lease, which makes no revision and so disturbs no history.
func served(ctx context.Context, at members) error {
	results := make(chan error, len(at))
	for _, m := range at {
		go func() {
			_, err := pb.NewLeaseClient(m.Conn).LeaseGrant(ctx, &pb.LeaseGrantRequest{TTL: 1})
			if err == nil {
				err = read(ctx, m)
			}
			if err != nil {
				err = fmt.Errorf("at %s: %w", m.Name, err)
			}
			results <- err
		}()
	}
	var err error
	for range at {
		err = errors.Join(err, <-results)
	}
	return err
}

// await supervises the members until try succeeds. Each try gets longer than the
// last: an early one may wait on a deposed leader, and the machine may be slow.
func (n *Nemesis) await(ctx context.Context, failure string, try step) error {
	ctx, cancel := context.WithTimeout(ctx, n.config.Patience)
	defer cancel()
	began := time.Now()
	var ended error
	if err := cluster.Poll(ctx, func(ctx context.Context) error {
		if ended = n.supervise(); ended != nil {
			return nil
		}
		ctx, cancel := context.WithTimeout(ctx, n.config.ElectionTimeout+time.Since(began))
		defer cancel()
		return try(ctx)
	}); err != nil {
		return fmt.Errorf("%w: %s: %w", ErrStall, failure, err)
	}
	if took := time.Since(began); took > longWait {
		n.tell(fmt.Sprint("waited for ", took))
		n.Counts[fmt.Sprint("waits of over ", longWait)]++
	}
	return ended
}

// findLeader returns the member that says that it leads in the highest term, or nil.
func (n *Nemesis) findLeader(ctx context.Context) (leader *cluster.Member) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type claim struct {
		member *cluster.Member
		status *pb.StatusResponse
	}
	claims := make(chan claim, len(n.cluster.Members))
	for _, m := range n.cluster.Members {
		go func() {
			c := claim{member: m}
			if m.Up() {
				c.status, _ = m.Status(ctx) // One that does not answer claims nothing.
			}
			claims <- c
		}()
	}
	var term uint64
	for range n.cluster.Members {
		if c := <-claims; c.status != nil && c.status.Leader == c.status.Header.MemberId && c.status.RaftTerm >= term {
			if leader == nil { // A member that has not caught up since its start never answers.
				defer time.AfterFunc(n.config.ElectionTimeout/10, cancel).Stop()
			}
			leader, term = c.member, c.status.RaftTerm
		}
	}
	return leader
}
