package cluster

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/wire"
)

// supported returns the highest level that all members have published. One that has never
// started may turn out to run any release.
func (s *Service) supported(m consensus.Membership) wire.Level {
	level := wire.TopLevel
	for _, peer := range m.Peers {
		level = min(level, wire.Level(s.Profiles.Of(peer.ID).GetLevel()).OrFirst())
	}
	return level
}

// RaiseLevel brings the cluster to the highest level that all of its members support. The raise
// ends the epoch, so it holds only if the members are still those that were judged, and no command
// of the new level can be decided without it.
func (s *Service) RaiseLevel(ctx context.Context) error {
	for {
		v := s.view()
		level := s.supported(v.Membership)
		// A cluster that took over from etcd begins at a level that has a history, but with none.
		needsHistory := level >= wire.RepairLevel && v.Membership.History == 0
		if level <= v.Membership.Level.OrFirst() && !needsHistory {
			return nil
		}
		next := v.next(slices.Clone(v.Membership.Peers))
		next.Level = level
		if needsHistory {
			next.History = wire.HistoryID(1 + rand.Uint64N(math.MaxUint64))
		}
		if err := s.reconfigure(ctx, next); errors.Is(err, consensus.ErrStale) {
			continue
		} else if err != nil {
			return err
		}
		s.Logger.Info("raised the cluster's level", zap.Uint64("cluster-level", uint64(level)))
	}
}

// KeepLevel has this member raise the level while it leads, until that can go no higher. It is for
// when the last member to be upgraded did not get to it, or the last old one is removed.
func (s *Service) KeepLevel(ctx context.Context) {
	for s.Log.Status().Membership.Level < wire.TopLevel {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
		if s.Log.Status().Leader == s.Log.ID() {
			if err := s.RaiseLevel(ctx); err != nil && ctx.Err() == nil {
				s.Logger.Warn("failed to raise the cluster's level", zap.Error(err))
			}
		}
	}
}
