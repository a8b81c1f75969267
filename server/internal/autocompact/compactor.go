package autocompact

import (
	"context"
	"errors"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
)

// Log is what a Compactor needs of the log.
type Log interface {
	ID() consensus.MemberID
	Leadership() consensus.Leadership
	Propose(ctx context.Context, kind commandpb.Kind, body proto.Message) (proto.Message, error)
}

// Store is what a Compactor needs of the store.
type Store interface {
	Revision() mvcc.Revision
	Compacted() mvcc.Revision
}

// Compactor carries out a Policy.
type Compactor struct {
	Policy Policy
	Log    Log
	Store  Store
	Logger *zap.Logger
}

// Run works until ctx ends. A compaction that fails is tried again at the next look.
func (c *Compactor) Run(ctx context.Context) {
	look, rest := c.Policy.pace()
	ticker := time.NewTicker(look)
	defer ticker.Stop()
	var last time.Time
	for {
		// The revision is read first, so that it is never taken for older than it is.
		current := c.Store.Revision()
		now := time.Now()
		limit := c.Policy.limit(now, current)
		due := limit > max(c.Store.Compacted(), 1) && now.Sub(last) >= rest
		if due && c.Log.Leadership().Leader == c.Log.ID() && c.compact(ctx, limit) {
			last = now
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (c *Compactor) compact(ctx context.Context, at mvcc.Revision) (done bool) {
	_, err := c.Log.Propose(ctx, commandpb.Kind_KIND_COMPACT, &pb.CompactionRequest{Revision: int64(at)})
	switch revision := zap.Int64("revision", int64(at)); {
	case err == nil:
		c.Logger.Info("compacted the history", revision)
	case ctx.Err() == nil && !errors.Is(err, mvcc.ErrCompacted):
		c.Logger.Warn("failed to compact the history", revision, zap.Error(err))
	}
	return err == nil
}
