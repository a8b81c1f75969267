package server

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/hashcheck"
	"github.com/quorate-db/quorate/server/internal/upkeep/pace"
	"github.com/quorate-db/quorate/server/internal/upkeep/repairs"
	"github.com/quorate-db/quorate/server/internal/upkeep/scrub"
)

// addUpkeep answers the peers' questions for hashes, and runs the checks of the data once the member serves.
func (m *member) addUpkeep() {
	budget, tally := &pace.Budget{Percent: m.cfg.CheckPercent}, m.meter.Upkeep()
	mender := &scrub.Mender{
		Self: m.identity.Member, Status: m.node.Status, HasPeers: m.folder.HasPeers, ElectionTimeout: m.cfg.ElectionTimeout,
		Suspect: m.store.Suspect, Logger: m.log,
	}
	m.spawn(mender.Run)
	hashes := &hashcheck.Checker{
		Log: m.replica, Store: m.store, Marks: &m.marks, Budget: budget, Mender: mender, Ask: m.node.Ask, Compared: tally.Compared, Logger: m.log,
	}
	m.hashes.Store(hashes)
	scrubber := &scrub.Scrubber{
		Node: m.node, Folder: m.folder, Store: m.store, Mender: mender, Budget: budget, Tally: tally, Logger: m.log,
		Repaired: func(ctx context.Context, kind commandpb.Repair_Kind, cause error) {
			m.reporter().Report(ctx, kind, time.Now(), cause.Error())
		},
	}
	repeat := func(interval time.Duration, task func(context.Context, time.Duration)) {
		if interval <= 0 {
			return
		}
		m.spawn(func(ctx context.Context) {
			select {
			case <-m.gate.Opened():
				task(ctx, interval)
			case <-ctx.Done():
			}
		})
	}
	repeat(m.cfg.ScrubInterval, func(ctx context.Context, interval time.Duration) {
		pace.Every(ctx, interval, func() { scrubber.Pass(ctx) })
	})
	repeat(m.cfg.HashCheckInterval, hashes.InBackground)
	repeat(m.cfg.HashCheckInterval, func(ctx context.Context, _ time.Duration) { hashes.AfterRepairs(ctx) })
	repeat(m.cfg.CorruptCheckTime, hashes.Every)
	if m.cfg.CompactHashCheck {
		repeat(m.cfg.CompactHashCheckTime, hashes.AfterCompactions)
	}
}

func (m *member) reporter() repairs.Reporter { return repairs.Reporter{Log: m.replica, Logger: m.log} }

func (m *member) answerPeer(ctx context.Context, question []byte) ([]byte, error) {
	if checker := m.hashes.Load(); checker != nil {
		return checker.Answer(ctx, question)
	}
	return nil, errors.New("the member is still starting")
}

// checkHashesAtStart reports whether the member may serve. If not, it is being stopped.
// One that has differed before always checks: a young cluster's store is rebuilt from the member's own journal.
func (m *member) checkHashesAtStart(ctx context.Context) bool {
	if !m.cfg.InitialCorruptCheck && !slices.ContainsFunc(m.store.SetAside(), func(a mvcc.Aside) bool { return a.Rejected }) {
		return true
	}
	checker := m.hashes.Load()
	err := checker.Check(ctx)
	if damage := checker.Mender.Pending(); damage != nil { // The member does not serve yet, and is not to serve this.
		m.store.Suspect(damage)
		return false
	}
	if errors.Is(err, hashcheck.ErrCorrupt) {
		m.node.Fail(err)
		return false
	}
	if err != nil {
		m.log.Warn("serving without a comparison of hashes", zap.Error(err))
	}
	return ctx.Err() == nil && m.store.Err() == nil
}

// mayRestoreFrom has a store that differed from a majority replaced only by one of theirs, while any of them is a member.
func (m *member) mayRestoreFrom(source consensus.MemberID) bool {
	var majority []string
	for _, aside := range m.store.SetAside() {
		majority = append(majority, hashcheck.Majority(aside)...)
	}
	inMajority := func(p consensus.Peer) bool { return slices.Contains(majority, p.ID.String()) }
	return inMajority(consensus.Peer{ID: source}) || !slices.ContainsFunc(m.folder.LastMembership().Peers, inMajority)
}

// finishStoreRepair reports and deletes the stores that were set aside. It is for a member that serves.
func (m *member) finishStoreRepair(ctx context.Context) {
	all := m.store.SetAside()
	if len(all) == 0 && errors.Is(m.reopenedFor, mvcc.ErrDamaged) { // The start has written the file again, or its damage had passed.
		all = []mvcc.Aside{{Time: time.Now(), Cause: m.reopenedFor.Error()}}
	}
	for _, aside := range all {
		kind := commandpb.Repair_KIND_STORE
		if aside.Rejected {
			kind = commandpb.Repair_KIND_DIVERGED
		}
		m.reporter().Report(ctx, kind, aside.Time, aside.Cause)
	}
	if ctx.Err() == nil && m.store.Err() == nil {
		m.store.Repaired()
	}
}
