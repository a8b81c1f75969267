package scrub

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/server/internal/upkeep/pace"
)

const (
	// turnTimeouts is how many election timeouts lie between the turns of two voters to leave.
	turnTimeouts = 2
	// pollsPerTurn is how often a damaged member looks meanwhile whether the cluster can spare it.
	pollsPerTurn = 10
)

// Mender holds the damage that a check has found in the store, until the cluster can spare the member.
type Mender struct {
	Self            consensus.MemberID
	Status          func() consensus.Status
	HasPeers        func() bool
	ElectionTimeout time.Duration
	// Suspect fails the store, which begins its repair.
	Suspect func(damage error)
	Logger  *zap.Logger

	mu     sync.Mutex
	damage error
	wake   context.CancelFunc // ends Run's wait for damage
}

// Found has the store repaired, without waiting for that.
func (m *Mender) Found(damage error) {
	if m.HasPeers() {
		m.Logger.Error("the store is damaged; its repair waits until the other voters are a quorum", zap.Error(damage))
	} else {
		m.Logger.Error("the store is damaged, and there is no peer to repair it from; the member stops when a request meets the damage", zap.Error(damage))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.damage = damage; m.wake != nil {
		m.wake()
	}
}

// Pending returns the damage that waits for its repair, or nil.
func (m *Mender) Pending() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.damage
}

// withdraw forgets damage that is gone, unless more has been found since.
func (m *Mender) withdraw(gone error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if errors.Is(m.damage, gone) {
		m.damage = nil
	}
}

// Run returns when it has failed the store, or when ctx ends.
//
// Several members may wait for the same voter to come back. So each must have been dispensable
// for as many turns as its rank says, and by then it has seen those before it leave.
func (m *Mender) Run(ctx context.Context) {
	poll := turnTimeouts * m.ElectionTimeout / pollsPerTurn
	for polls := 0; m.awaitDamage(ctx) && pace.Sleep(ctx, poll); {
		status, damage := m.Status(), m.Pending()
		if damage == nil || !m.HasPeers() || !canSpare(status, m.Self) {
			polls = 0
			continue
		}
		rank := slices.Index(slices.Sorted(slices.Values(status.Membership.Voters())), m.Self) // A learner's is -1.
		if polls++; polls > (rank+1)*pollsPerTurn {
			m.Suspect(damage)
			return
		}
	}
}

// awaitDamage reports false if ctx has ended.
func (m *Mender) awaitDamage(ctx context.Context) bool {
	woken, wake := context.WithCancel(ctx)
	defer wake()
	m.mu.Lock()
	m.wake = wake
	m.mu.Unlock()
	if m.Pending() == nil {
		<-woken.Done()
	}
	return ctx.Err() == nil
}

// canSpare reports whether the other voters that have a store are a quorum.
func canSpare(status consensus.Status, self consensus.MemberID) bool {
	voters, present := status.Membership.Voters(), 0
	for _, p := range status.Peers {
		if p.ID != self && p.Connected && p.Applied > 0 && slices.Contains(voters, p.ID) {
			present++
		}
	}
	return present >= prdt.Majority(len(voters))
}
