package server

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/version"
	"github.com/quorate-db/quorate/wire"
)

// becomeReady publishes the member's profile and catches up, and then opens the gate. After
// a crash the store is older than what clients have seen, so not even a serializable read
// may come before that.
func (m *member) becomeReady(ctx context.Context, announce func()) {
	if !m.awaitRepair(ctx) { // The folder may get a new ID.
		return
	}
	profile := &commandpb.MemberProfile{
		Id: uint64(m.identity.Member), Name: m.cfg.Name, ClientUrls: m.cfg.AdvertiseClientURLs.Strings(), Folder: uint64(m.folder.ID()),
		Level: uint64(wire.TopLevel), Release: version.Quorate,
	}
	for {
		_, err := m.replica.Propose(ctx, commandpb.Kind_KIND_MEMBER_PUBLISH, profile)
		if err == nil {
			err = m.members.Load().RaiseLevel(ctx) // Clients of a new cluster then never meet the election that follows.
		}
		if err == nil {
			err = m.replica.Barrier(ctx)
		}
		if err == nil && m.awaitRepair(ctx) { // It may have learned of its loss only since it began.
			break
		}
		select {
		case <-time.After(m.cfg.Heartbeat):
			m.log.Warn("not serving yet: waiting to catch up with a quorum", zap.Error(err))
		case <-ctx.Done():
			return
		}
	}
	if !m.checkHashesAtStart(ctx) {
		return
	}
	announce()
	m.gate.Open()
	m.logReady()
	m.finishStoreRepair(ctx)
	if err := m.folder.DropSetAside(); err != nil {
		m.log.Warn("failed to delete what a repair had set aside", zap.Error(err))
	}
}

// awaitRepair waits until a member that has lost its past counts in a quorum again, or a rollout
// that wipes one member after another would destroy the quorum. It reports false if ctx ends first.
func (m *member) awaitRepair(ctx context.Context) bool {
	for !m.node.Repaired() {
		select {
		case <-time.After(m.cfg.Heartbeat / 4):
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// handOver spares the cluster an election when its leader stops.
func (m *member) handOver() {
	status := m.node.Status()
	successor := func(p consensus.PeerStatus) bool {
		peer, _ := status.Membership.Peer(p.ID)
		return p.ID != m.identity.Member && p.Connected && !peer.Learner
	}
	if status.Leader != m.identity.Member || !slices.ContainsFunc(status.Peers, successor) {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), min(m.cfg.ElectionTimeout, drainTimeout))
	defer cancel()
	if err := m.node.HandOver(ctx, 0); err != nil {
		m.log.Info("stopping without a successor", zap.Error(err))
	}
}
