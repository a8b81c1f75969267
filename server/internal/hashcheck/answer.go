package hashcheck

import (
	"context"
	"errors"
	"strings"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/hashpb"
)

var (
	errNoNote       = errors.New("this member's store has not passed that mark")
	errAwaitsRepair = errors.New("this member's store is damaged, and waits for its repair")
)

// Answer is a consensus.Config.Answer.
func (c *Checker) Answer(ctx context.Context, question []byte) ([]byte, error) {
	var q hashpb.PeerQuestion
	if err := q.UnmarshalVT(question); err != nil {
		return nil, err
	}
	digest, err := c.answer(ctx, &q)
	if err != nil {
		return nil, err
	}
	return digest.MarshalVT()
}

func (c *Checker) answer(ctx context.Context, q *hashpb.PeerQuestion) (*hashpb.Digest, error) {
	switch {
	case q.GetHashThrough() > 0:
		return c.digestThrough(ctx, mvcc.Revision(q.GetHashThrough()))
	case q.GetHashAt() != nil:
		return c.digestAt(ctx, q.GetHashAt())
	case q.GetVerdict() != nil:
		return &hashpb.Digest{}, c.accept(q.GetVerdict())
	}
	return nil, errors.New("the question is of a kind that this member does not know")
}

// position catches up, and returns a digest without a sum.
func (c *Checker) position(ctx context.Context) (*hashpb.Digest, error) {
	if err := c.Log.Barrier(ctx); err != nil {
		return nil, err
	}
	return &hashpb.Digest{Revision: int64(c.Store.Revision()), Compacted: int64(c.Store.Compacted())}, nil
}

func (c *Checker) digestThrough(ctx context.Context, revision mvcc.Revision) (*hashpb.Digest, error) {
	digest, err := c.position(ctx)
	if err != nil {
		return nil, err
	}
	hash, err := c.hash(ctx, revision, false)
	if err == nil {
		digest = &hashpb.Digest{Revision: int64(hash.Current), Compacted: int64(hash.Compacted), Sum: &hash.Sum}
	}
	return digest, c.hashFailure(err)
}

func (c *Checker) digestAt(ctx context.Context, q *hashpb.HashAt) (*hashpb.Digest, error) {
	if err := c.Log.Barrier(ctx); err != nil {
		return nil, err
	}
	n := c.Marks.find(q.Mark)
	if n == nil {
		return nil, errNoNote
	}
	digest := &hashpb.Digest{Revision: int64(n.revision), Compacted: int64(n.compacted), Leases: n.leases, Auth: n.policy.Sum()}
	hash, err := c.hash(ctx, n.revision, q.Paced)
	if err == nil && hash.Compacted == n.compacted {
		digest.Sum = &hash.Sum
	}
	n.answered.Store(true)
	return digest, c.hashFailure(err)
}

// hash leaves a store alone that is known to be damaged.
func (c *Checker) hash(ctx context.Context, revision mvcc.Revision, paced bool) (mvcc.Hash, error) {
	if c.Mender.Pending() != nil {
		return mvcc.Hash{}, errAwaitsRepair
	}
	pause := func() {}
	if paced {
		pause = c.Budget.Pacer(ctx)
	}
	return c.Store.HashHistoryPaced(ctx, revision, pause)
}

// hashFailure returns nil if a store has only lacked the revision. One that is damaged is
// repaired when the member can be spared, and without an alarm that halts the cluster.
func (c *Checker) hashFailure(err error) error {
	switch {
	case errors.Is(err, mvcc.ErrCompacted), errors.Is(err, mvcc.ErrFutureRevision):
		return nil
	case errors.Is(err, mvcc.ErrDamaged):
		c.Mender.Found(err)
	}
	return err
}

// A rejected store keeps its reason, which ends in the members that may supply the next.
const rejection = "its hash differs from that of the majority "

func (c *Checker) accept(verdict *hashpb.Verdict) error {
	if n := c.Marks.find(verdict.Mark); n == nil || !n.answered.Load() {
		return errNoNote
	}
	var majority []string
	for _, id := range verdict.Majority {
		majority = append(majority, consensus.MemberID(id).String())
	}
	c.Store.Reject(rejection + strings.Join(majority, ", "))
	c.Logger.Error("this member's state differs from that of a majority, from which it will be repaired", zap.Strings("majority", majority))
	return nil
}

// Majority returns the members from which a rejected store differed, as MemberID.String gives them.
func Majority(aside mvcc.Aside) []string {
	if list, is := strings.CutPrefix(aside.Cause, rejection); is && aside.Rejected {
		return strings.Split(list, ", ")
	}
	return nil
}
