package consensus

import (
	"strings"
	"testing"
	"time"
)

func TestWipedSoleFounderIsReachedBeforeItFoundsAnything(t *testing.T) {
	repairing := Config{StopCommand: func(Membership) ([]byte, error) { return []byte("stop"), nil }}
	founder := newTestMember(t, 1, LeaseReads)
	identity := Identity{Cluster: 7, Member: 1, Founding: Membership{Epoch: 1, Peers: []Peer{founder.peer}}}
	succeed(t, founder.folder.Init(identity))
	succeed(t, founder.startWith(repairing, unwrapped))
	var others []*testMember
	for id := MemberID(2); id <= 3; id++ {
		m, next := newTestMember(t, id, LeaseReads), founder.Membership()
		next.Epoch, next.Level, next.History, next.Peers = next.Epoch+1, 2, 9, append([]Peer{m.peer}, next.Peers...)
		_, err := founder.Reconfigure(patient(t), next, []byte("add"))
		succeed(t, err)
		introduction, err := Introduce(patient(t), nil, founder.peer.URLs[0])
		succeed(t, err)
		succeed(t, m.folder.Join(introduction, id, "", ""))
		succeed(t, m.startWith(repairing, unwrapped))
		succeed(t, m.Barrier(patient(t)))
		others = append(others, m)
	}

	// While the founder runs, no other folder gets its place.
	twin := founder.hello()
	twin.Folder++
	if _, err := askIntroduction(patient(t), nil, others[0].peer.URLs[0], repairTopicOf(twin)); err == nil || !strings.Contains(err.Error(), "running twice") {
		t.Errorf("a second process was told %v", err)
	}

	succeed(t, founder.Stop())
	wiped := newTestMember(t, 1, LeaseReads)
	wiped.peer, wiped.socket = founder.peer, founder.socket
	succeed(t, wiped.folder.Init(identity))
	succeed(t, wiped.startWith(Config{FounderWait: time.Hour}, unwrapped))
	succeed(t, wiped.Barrier(patient(t)))
	succeed(t, others[0].Stop())
	_, err := wiped.Propose(patient(t), []byte("with its vote"))
	succeed(t, err)
	if got := strings.Join(wiped.list.read().Items, ", "); got != "add, add, stop, with its vote" {
		t.Errorf("the founder has %q", got)
	}
}
