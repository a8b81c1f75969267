package scrub

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
)

var errRot = errors.New("a bit has flipped")

// world is a cluster whose members are down once their stores have failed.
type world struct {
	t     *testing.T
	peers []consensus.Peer
	down  sync.Map
}

func newWorld(t *testing.T, voters, learners int) *world {
	w := &world{t: t}
	for i := range voters + learners {
		w.peers = append(w.peers, consensus.Peer{ID: consensus.MemberID(i + 1), Learner: i >= voters})
	}
	return w
}

func (w *world) isDown(id consensus.MemberID) bool { _, down := w.down.Load(id); return down }

func (w *world) damage(self consensus.MemberID) *Mender {
	m := &Mender{Self: self, ElectionTimeout: time.Second, Logger: zap.NewNop(), HasPeers: func() bool { return true }}
	m.Suspect = func(error) { time.Sleep(m.ElectionTimeout); w.down.Store(self, true) } // The peers notice late.
	m.Status = func() consensus.Status {
		s := consensus.Status{Membership: consensus.Membership{Epoch: 1, Peers: w.peers}}
		for _, p := range w.peers {
			if p.ID != self {
				s.Peers = append(s.Peers, consensus.PeerStatus{ID: p.ID, Connected: !w.isDown(p.ID), Applied: 1})
			}
		}
		return s
	}
	go m.Run(w.t.Context())
	synctest.Wait()
	m.Found(errRot)
	return m
}

func (w *world) expectDown(want consensus.MemberID) {
	w.t.Helper()
	time.Sleep(time.Minute)
	for _, p := range w.peers {
		if down := w.isDown(p.ID); down != (p.ID == want) {
			w.t.Fatalf("member %v is down: %v", p.ID, down)
		}
	}
}

func TestMembersThatWaitForAThirdLeaveInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 3, 0)
		w.down.Store(consensus.MemberID(3), true)
		w.damage(2)
		w.damage(1)
		for _, id := range []consensus.MemberID{3, 1, 2} {
			w.expectDown(id)
			w.down.Delete(id)
		}
	})
}

func TestAVoterLeavesOnlyAQuorumBehind(t *testing.T) {
	for _, size := range [][2]int{{1, 1}, {2, 0}, {2, 2}} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, size[0], size[1])
			w.damage(1)
			w.expectDown(0)
		})
	}
}

func TestDamageThatIsGoneIsNotRepaired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 3, 1)
		w.damage(1).withdraw(errRot)
		w.damage(4).withdraw(nil) // A scrub had begun before it was found.
		w.expectDown(4)
	})
}
