package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/bootstrap"
)

// All repair happens at a member's start. So a member that meets damage while it runs is closed
// and opened again within its process.
const (
	// firstReopenPause doubles with each reopening in a row, of which there may be maxReopenings.
	firstReopenPause = 50 * time.Millisecond
	maxReopenings    = 8
	// steadyAfter is how long a member must run for its next fault to count as the first.
	steadyAfter = 10 * time.Minute
)

var errKeepsFailing = fmt.Errorf("the member has repaired itself %d times in a row, and failed again", maxReopenings)

// mendsByReopening reports whether the member's next start would repair a fault. A full disk or a
// failed sync is none of those: the same write would only be tried again.
func (m *member) mendsByReopening(fault error) bool {
	fault = m.firstFailure(fault)
	lostData := errors.Is(fault, mvcc.ErrDamaged) || m.node != nil && errors.Is(fault, fs.ErrNotExist)
	// A second time, it is the flags that are wrong.
	foundedInVain := errors.Is(fault, consensus.ErrFolderForgotten) && !errors.Is(m.reopenedFor, consensus.ErrFolderForgotten)
	return errors.Is(fault, consensus.ErrReopen) || foundedInVain || lostData && m.store != nil && m.folder.HasPeers()
}

// keepReopening opens the member again after each fault that this mends, and returns the first other.
func (s *Server) keepReopening(ctx context.Context, fault error) error {
	for inARow := 0; ctx.Err() == nil && s.member.mendsByReopening(fault); inARow++ {
		m, pause := s.member, firstReopenPause<<inARow
		if fault = m.firstFailure(fault); inARow == maxReopenings {
			return fmt.Errorf("%w: %w", errKeepsFailing, fault)
		}
		m.log.Error("closing the member and opening it again, to repair it", zap.Error(fault), zap.Duration("pause", pause))
		if err := m.closeAfterFault(); err != nil {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil
		}

		s.member = m.successor(fault)
		opened := time.Now()
		pending, err := s.open()
		if fault = err; fault == nil {
			fault = s.supervise(ctx, pending)
		}
		if time.Since(opened) > steadyAfter {
			inARow = -1
		}
	}
	return fault
}

// closeAfterFault returns only a failure of the journal. A damaged store may well fail to close.
func (m *member) closeAfterFault() error {
	if m.node != nil {
		// This comes before the clients' calls drain, so that the peers need not wait for its silence.
		if err := m.node.Stop(); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := m.close(); err != nil {
		m.log.Warn("the member did not close cleanly", zap.Error(err))
	}
	return nil
}

// successor returns a member that is not open yet, with the same log. Its metrics count from zero.
func (m *member) successor(fault error) *member {
	cfg := *m.cfg
	cfg.ForceNewCluster = false // It would drop the members that were added since.
	if m.folder != nil && m.folder.HasPeers() && !errors.Is(fault, consensus.ErrFolderForgotten) {
		cfg.Former = bootstrap.ClusterOf(m.folder, cfg.Name) // The folder may be gone, and the flags would found a new cluster.
	}
	return &member{cfg: &cfg, log: m.log, logFiles: m.logFiles, reopenedFor: fault}
}
