package hashcheck

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/hashpb"
	"github.com/quorate-db/quorate/server/internal/alarm"
	"github.com/quorate-db/quorate/server/internal/replica"
)

// attempts is how often a comparison is begun, if compactions keep falling into it.
const attempts = 3

// ErrCorrupt says that this member's store differs from those of a majority.
var ErrCorrupt = errors.New("this member's store differs from the majority's, and the CORRUPT alarm is raised; replace the member, then disarm the alarm")

// Log is what a Checker needs of the log.
type Log interface {
	replica.Log
	ID() consensus.MemberID
	Status() consensus.Status
}

// Checker compares this member's store with its peers', and answers them when they do.
type Checker struct {
	Log    Log
	Store  *mvcc.Store
	Ask    func(ctx context.Context, peer consensus.MemberID, question []byte) ([]byte, error)
	Logger *zap.Logger
}

// Every compares the stores at an interval while this member leads, until ctx ends.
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
	for {
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return
		}
		if c.Log.Status().Leader != c.Log.ID() || !due() {
			continue
		}
		if err := c.Check(ctx); err != nil && ctx.Err() == nil {
			c.Logger.Warn("the comparison of hashes failed", zap.Error(err))
		}
	}
}

// Check compares the stores once, and raises the alarm for each member that differs from a
// majority, or for member 0 if they differ and there is none. If this member is to blame,
// it returns ErrCorrupt.
func (c *Checker) Check(ctx context.Context) error {
	for range attempts {
		r, err := c.collect(ctx)
		if err != nil {
			return err
		}
		blamed, conclusive := r.judge()
		switch {
		case len(blamed) > 0:
			return c.accuse(ctx, blamed, r)
		case conclusive:
			c.Logger.Info("the members' hashes agree", zap.Int("compared", len(r.digests)), zap.Int64("revision", r.before.Revision))
			return nil
		}
	}
	return errors.New("a compaction fell into each attempt")
}

func (c *Checker) accuse(ctx context.Context, blamed []consensus.MemberID, r *round) error {
	c.Logger.Error("the members' stores differ; raising the CORRUPT alarm",
		zap.Stringers("blamed", blamed), zap.Int64("revision", r.before.Revision), zap.String("digests", fmt.Sprint(r.digests)))
	var errs []error
	for _, member := range blamed {
		errs = append(errs, alarm.Raise(ctx, c.Log, member, pb.AlarmType_CORRUPT))
	}
	if slices.Contains(blamed, c.Log.ID()) {
		errs = append(errs, ErrCorrupt)
	}
	return errors.Join(errs...)
}

// collect has all members hash at once, which makes a compaction between two of them unlikely.
func (c *Checker) collect(ctx context.Context) (r *round, err error) {
	r = &round{digests: map[consensus.MemberID]*hashpb.Digest{}}
	if r.before, err = c.position(ctx); err != nil {
		return nil, err
	}
	question, err := (&hashpb.PeerQuestion{Kind: &hashpb.PeerQuestion_HashThrough{HashThrough: r.before.Revision}}).MarshalVT()
	if err != nil {
		return nil, err
	}
	status := c.Log.Status()
	r.members = len(status.Membership.Peers)

	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, peer := range append(status.Peers, consensus.PeerStatus{ID: c.Log.ID(), Connected: true}) {
		if !peer.Connected {
			continue
		}
		asking.Go(func() {
			digest, err := c.digestOf(ctx, peer.ID, question)
			if err != nil {
				c.Logger.Warn("a member gave no hash", zap.Stringer("member", peer.ID), zap.Error(err))
				return
			}
			mu.Lock()
			defer mu.Unlock()
			r.digests[peer.ID] = digest
		})
	}
	asking.Wait()
	r.after, err = c.position(ctx)
	return r, err
}

func (c *Checker) digestOf(ctx context.Context, member consensus.MemberID, question []byte) (digest *hashpb.Digest, err error) {
	var answer []byte
	if member == c.Log.ID() {
		answer, err = c.Answer(ctx, question)
	} else {
		answer, err = c.Ask(ctx, member, question)
	}
	if err != nil {
		return nil, err
	}
	digest = &hashpb.Digest{}
	return digest, digest.UnmarshalVT(answer)
}

// position catches up, and returns a digest without a sum.
func (c *Checker) position(ctx context.Context) (*hashpb.Digest, error) {
	if err := c.Log.Barrier(ctx); err != nil {
		return nil, err
	}
	return &hashpb.Digest{Revision: int64(c.Store.Revision()), Compacted: int64(c.Store.Compacted())}, nil
}

// Answer is a consensus.Config.Answer.
func (c *Checker) Answer(ctx context.Context, question []byte) ([]byte, error) {
	var q hashpb.PeerQuestion
	if err := q.UnmarshalVT(question); err != nil || q.GetHashThrough() <= 0 {
		return nil, errors.New("the question is of a kind that this member does not know")
	}
	digest, err := c.position(ctx)
	if err != nil {
		return nil, err
	}
	switch hash, err := c.Store.HashHistory(ctx, mvcc.Revision(q.GetHashThrough())); {
	case err == nil:
		digest = &hashpb.Digest{Revision: int64(hash.Current), Compacted: int64(hash.Compacted), Sum: &hash.Sum}
	// A store that has failed stops its member, and is repaired without an alarm that halts the cluster.
	case errors.Is(err, mvcc.ErrDamaged) && c.Store.Err() == nil:
		c.Logger.Error("failed to read the store for its hash", zap.Error(err))
		digest.Damaged = true
	case !errors.Is(err, mvcc.ErrCompacted) && !errors.Is(err, mvcc.ErrFutureRevision):
		return nil, err
	}
	return digest.MarshalVT()
}
