package hashcheck

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/proto/hashpb"
	"github.com/quorate-db/quorate/server/internal/alarm"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/server/internal/upkeep/pace"
	"github.com/quorate-db/quorate/server/internal/upkeep/scrub"
	"github.com/quorate-db/quorate/wire"
)

// attempts is how many rounds a comparison may take, if compactions keep falling into them.
const attempts = 4

// ErrCorrupt says that this member's store differs from those of a majority, in a cluster that cannot repair it.
var ErrCorrupt = errors.New("this member's store differs from the majority's, and the CORRUPT alarm is raised; replace the member, then disarm the alarm")

// Log is what a Checker needs of the log.
type Log interface {
	replica.Log
	ID() consensus.MemberID
	Status() consensus.Status
}

// Checker compares this member's state with its peers', and answers them when they do.
type Checker struct {
	Log    Log
	Store  *mvcc.Store
	Marks  *Marks
	Budget *pace.Budget
	Mender *scrub.Mender
	Ask    func(ctx context.Context, peer consensus.MemberID, question []byte) ([]byte, error)
	// Compared follows each comparison that came to a result.
	Compared func(agree bool)
	Logger   *zap.Logger

	// agreedIn is the last epoch in which this member took all others to agree.
	agreedIn atomic.Uint64
}

// InBackground compares the states at an interval while this member leads, until ctx ends. All
// members keep to their budgets, so it waits for the level at which they can.
func (c *Checker) InBackground(ctx context.Context, interval time.Duration) {
	pace.Every(ctx, interval, func() {
		if s := c.Log.Status(); s.Leader == c.Log.ID() && len(s.Peers) > 0 && s.Membership.Level >= wire.RepairLevel {
			c.logFailure(ctx, c.compare(ctx, true))
		}
	})
}

// Every runs Check at an interval while this member leads, until ctx ends.
func (c *Checker) Every(ctx context.Context, interval time.Duration) {
	c.repeat(ctx, interval, func() bool { return true })
}

// AfterCompactions is Every, but skips a turn unless the compaction point has moved.
func (c *Checker) AfterCompactions(ctx context.Context, interval time.Duration) {
	checked := mvcc.Revision(-1)
	c.repeat(ctx, interval, func() bool {
		before := checked
		checked = c.Store.Compacted()
		return checked != before
	})
}

func (c *Checker) repeat(ctx context.Context, interval time.Duration, due func() bool) {
	for pace.Sleep(ctx, interval) {
		if c.Log.Status().Leader == c.Log.ID() && due() {
			c.logFailure(ctx, c.Check(ctx))
		}
	}
}

func (c *Checker) logFailure(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		c.Logger.Warn("the comparison of hashes failed", zap.Error(err))
	}
}

// Check compares the states once, at full speed, and acts on what it finds. If this member is to
// blame, its store has failed on return, or else the error is ErrCorrupt.
func (c *Checker) Check(ctx context.Context) error { return c.compare(ctx, false) }

func (c *Checker) compare(ctx context.Context, paced bool) error {
	differed := false
	for range attempts {
		r, err := c.collect(ctx, paced && !differed)
		if err != nil {
			return err
		}
		switch v := r.judge(); {
		case len(r.digests) == 0:
			return errors.New("no member gave a hash")
		case len(v.blamed) > 0 && differed:
			c.Compared(false)
			return c.act(ctx, v, r)
		case len(v.blamed) > 0:
			differed = true
		case v.conclusive:
			c.Compared(true)
			c.agreedIn.Store(uint64(r.epoch))
			c.Logger.Info("the members' hashes agree", zap.Int("compared", len(r.digests)), zap.Int64("revision", r.digests[c.Log.ID()].GetRevision()))
			return nil
		}
	}
	return errors.New("compactions fell into its rounds")
}

func (c *Checker) act(ctx context.Context, v verdict, r *round) error {
	log := c.Logger.With(zap.Stringers("blamed", v.blamed), zap.String("digests", fmt.Sprint(r.digests)))
	if r.mark != 0 && v.majority != nil {
		log.Error("the members' stores differ; repairing those that differ from the majority")
		return c.announce(ctx, v, r.mark)
	}
	log.Error("the members' stores differ; raising the CORRUPT alarm")
	var errs []error
	for _, member := range v.blamed {
		errs = append(errs, alarm.Raise(ctx, c.Log, member, pb.AlarmType_CORRUPT))
	}
	if slices.Contains(v.blamed, c.Log.ID()) {
		errs = append(errs, ErrCorrupt)
	}
	return errors.Join(errs...)
}

// announce tells the members that differ. This one comes last, since it then stops.
func (c *Checker) announce(ctx context.Context, v verdict, mark uint64) error {
	message := &hashpb.Verdict{Mark: mark}
	for _, id := range v.majority {
		message.Majority = append(message.Majority, uint64(id))
	}
	others := slices.DeleteFunc(slices.Clone(v.blamed), func(id consensus.MemberID) bool { return id == c.Log.ID() })
	c.askAll(ctx, others, &hashpb.PeerQuestion{Kind: &hashpb.PeerQuestion_Verdict{Verdict: message}})
	if len(others) < len(v.blamed) {
		return c.accept(message)
	}
	return nil
}

// collect has all members hash at once, which makes a compaction between two of them unlikely.
func (c *Checker) collect(ctx context.Context, paced bool) (r *round, err error) {
	r = &round{}
	question := &hashpb.PeerQuestion{}
	if c.Log.Status().Membership.Level >= wire.RepairLevel {
		r.mark = rand.Uint64() | 1
		question.Kind = &hashpb.PeerQuestion_HashAt{HashAt: &hashpb.HashAt{Mark: r.mark, Paced: paced}}
		_, err = c.Log.Propose(ctx, commandpb.Kind_KIND_HASH_MARK, &commandpb.HashMark{Id: r.mark})
	} else {
		r.before, err = c.position(ctx)
		question.Kind = &hashpb.PeerQuestion_HashThrough{HashThrough: r.before.GetRevision()}
	}
	if err != nil {
		return nil, err
	}
	status, members := c.Log.Status(), []consensus.MemberID{c.Log.ID()}
	for _, peer := range status.Peers {
		if peer.Connected {
			members = append(members, peer.ID)
		}
	}
	r.epoch, r.copies = status.Membership.Epoch, c.copies(status.Membership)
	r.voters, r.digests = status.Membership.Voters(), c.askAll(ctx, members, question)
	if r.mark == 0 {
		r.after, err = c.position(ctx)
	}
	return r, errors.Join(err, ctx.Err())
}

// askAll returns the answers of those that gave one.
func (c *Checker) askAll(ctx context.Context, members []consensus.MemberID, q *hashpb.PeerQuestion) map[consensus.MemberID]*hashpb.Digest {
	digests := map[consensus.MemberID]*hashpb.Digest{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, member := range members {
		asking.Go(func() {
			digest, err := c.askOne(ctx, member, q)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				digests[member] = digest
			} else if ctx.Err() == nil {
				c.Logger.Warn("a member did not answer in a comparison of hashes", zap.Stringer("member", member), zap.Error(err))
			}
		})
	}
	asking.Wait()
	return digests
}

func (c *Checker) askOne(ctx context.Context, member consensus.MemberID, q *hashpb.PeerQuestion) (*hashpb.Digest, error) {
	if member == c.Log.ID() {
		return c.answer(ctx, q)
	}
	question, err := q.MarshalVT()
	if err != nil {
		return nil, err
	}
	answer, err := c.Ask(ctx, member, question)
	if err != nil {
		return nil, err
	}
	digest := &hashpb.Digest{}
	return digest, digest.UnmarshalVT(answer)
}
