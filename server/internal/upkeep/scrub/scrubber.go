package scrub

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/server/internal/upkeep/pace"
)

// sparePoll is how often a damaged member looks whether the cluster can spare it.
const sparePoll = 200 * time.Millisecond

// Tally counts a Scrubber's work.
type Tally interface {
	Read(bytes int)
	// Passed follows each pass that came to its end, or to damage in the store.
	Passed(storeDamaged bool)
}

// Scrubber scrubs one member.
type Scrubber struct {
	Self   consensus.MemberID
	Node   *replica.Node
	Folder *consensus.Folder
	Store  *mvcc.Store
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
	storeErr := s.Store.Scrub(ctx, read)

	switch err := errors.Join(folderErr, journalErr, storeErr); {
	case ctx.Err() != nil, s.Node.Err() != nil:
	case errors.Is(storeErr, mvcc.ErrDamaged):
		s.Tally.Passed(true)
		s.repairStore(ctx, storeErr)
	case err != nil:
		s.Logger.Warn("the scrub failed", zap.Error(err))
	default:
		s.Tally.Passed(false)
		s.Logger.Info("scrubbed the data folder", zap.Int64("bytes", total), zap.Duration("took", time.Since(began)))
	}
}

func (s *Scrubber) repairStore(ctx context.Context, damage error) {
	if !s.Folder.HasPeers() {
		s.Logger.Error("the store is damaged, and there is no peer to repair it from; the member stops when a request meets the damage", zap.Error(damage))
		return
	}
	for waited := false; !canSpare(s.Node.Status(), s.Self); waited = true {
		if !waited {
			s.Logger.Error("the store is damaged; its repair waits until the other voters are back", zap.Error(damage))
		}
		if !pace.Sleep(ctx, sparePoll) || !s.Folder.HasPeers() {
			return
		}
	}
	s.Store.Suspect(damage)
}

// canSpare reports whether the other members that have a store are a quorum, or all that there are.
func canSpare(status consensus.Status, self consensus.MemberID) bool {
	voters := status.Membership.Voters()
	others := slices.DeleteFunc(slices.Clone(voters), func(id consensus.MemberID) bool { return id == self })
	sound := func(p consensus.PeerStatus) bool { return p.Connected && p.Applied > 0 }
	present := 0
	for _, p := range status.Peers {
		if sound(p) && slices.Contains(others, p.ID) {
			present++
		}
	}
	return present >= min(prdt.Majority(len(voters)), len(others)) && slices.ContainsFunc(status.Peers, sound)
}
