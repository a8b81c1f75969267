package scrub

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/server/internal/upkeep/pace"
)

// Tally counts a Scrubber's work.
type Tally interface {
	Read(bytes int)
	// Passed follows each pass that came to its end, or to damage in the store.
	Passed(storeDamaged bool)
}

// Scrubber scrubs one member.
type Scrubber struct {
	Node   *replica.Node
	Folder *consensus.Folder
	Store  *mvcc.Store
	Mender *Mender
	Budget *pace.Budget
	Tally  Tally
	// Repaired is told of damage that was mended in place.
	Repaired func(ctx context.Context, kind commandpb.Repair_Kind, cause error)
	Logger   *zap.Logger
}

// Pass reads everything once, and has what is damaged repaired.
func (s *Scrubber) Pass(ctx context.Context) {
	began, pause, total := time.Now(), s.Budget.Pacer(ctx), int64(0)
	read := func(bytes int) {
		total += int64(bytes)
		s.Tally.Read(bytes)
		pause()
	}
	report := func(kind commandpb.Repair_Kind, mended []error) {
		for _, damage := range mended {
			s.Repaired(ctx, kind, damage)
		}
	}
	mended, folderErr := s.Folder.Scrub()
	report(commandpb.Repair_KIND_FOLDER, mended)
	mended, journalErr := s.Node.ScrubJournal(ctx, read)
	report(commandpb.Repair_KIND_JOURNAL, mended)
	known := s.Mender.Pending()
	storeErr := s.Store.Scrub(ctx, read)
	if storeErr == nil {
		s.Mender.withdraw(known) // A compaction or a snapshot has taken it away.
	}

	switch err := errors.Join(folderErr, journalErr, storeErr); {
	case ctx.Err() != nil, s.Node.Err() != nil:
	case errors.Is(storeErr, mvcc.ErrDamaged):
		s.Tally.Passed(true)
		s.Mender.Found(storeErr)
	case err != nil:
		s.Logger.Warn("the scrub failed", zap.Error(err))
	default:
		s.Tally.Passed(false)
		s.Logger.Info("scrubbed the data folder", zap.Int64("bytes", total), zap.Duration("took", time.Since(began)))
	}
}
