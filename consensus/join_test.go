package consensus

import (
	"errors"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// The founder has synced the addition, but not that it may apply it. It can elect no leader
// to say so without the very member that it added.
func TestASoleMemberThatStopsRightAfterAnAdditionCanBeJoined(t *testing.T) {
	founder, joiner := newTestMember(t, 1, LeaseReads), newTestMember(t, 2, LeaseReads)
	succeed(t, founder.folder.Init(Identity{Cluster: 7, Member: 1, Founding: Membership{Epoch: 1, Peers: []Peer{founder.peer}}}))
	both, ballot := Membership{Epoch: 2, Peers: []Peer{founder.peer, joiner.peer}}, prdt.Ballot{Epoch: 1, Round: 1, Leader: 1}
	var record wire.Record
	for i, r := range []wire.Request{{Data: []byte("a")}, {Data: []byte("add"), Next: &both}} {
		r.Origin, r.Boot, r.Sequence = 1, 1, wire.Sequence(i+1)
		record.Proposals = append(record.Proposals, prdt.Proposal[wire.Batch]{Ballot: ballot, Slot: Slot(i + 1), Entry: wire.Batch{r}.Entry()})
	}
	record.Votes = []prdt.Vote{{Ballot: ballot, Member: 1, Slots: prdt.Span[Slot]{First: 1, Last: 2}}}
	record.Boot, record.Announced, record.Promises = 1, 1, []prdt.Promise{{Ballot: ballot, Member: 1}}
	j, err := journal.Open(host.Disk, founder.folder.journalDir(), func([]byte) error { return nil })
	succeed(t, err)
	succeed(t, errors.Join(j.Write(core.Highest(&record), record.Append(nil)), j.Close()))
	founder.start()

	var introduction Introduction
	for ctx := patient(t); introduction.Membership.Epoch != both.Epoch; {
		introduction, err = Introduce(ctx, nil, founder.peer.URLs[0])
		succeed(t, err)
	}
	succeed(t, joiner.folder.Join(introduction, 2, "", ""))
	joiner.start()
	joiner.put("b")
	joiner.expect("a", "add", "b")
	founder.expect("a", "add", "b")
}

func startRestored(t *testing.T, count int) (members []*testMember) {
	founding := Membership{Epoch: 1}
	for i := range count {
		members = append(members, newTestMember(t, MemberID(i+1), LeaseReads))
		founding.Peers = append(founding.Peers, members[i].peer)
	}
	for _, m := range members {
		m.list.durable = listState{FirstCheckpoint(founding), []string{"restored"}}
		succeed(t, m.folder.Init(Identity{Cluster: 7, Member: m.peer.ID, Founding: founding, Restored: true}))
		m.start()
	}
	return members
}

// No slot can be decided before they vote, and they cannot vote before they have the data.
func TestEmptyFoundersTakeTheDataOfOneThatWasRestored(t *testing.T) {
	members, founding := []*testMember{}, Membership{Epoch: 1}
	for i := range 3 {
		members = append(members, newTestMember(t, MemberID(i+1), LeaseReads))
		founding.Peers = append(founding.Peers, members[i].peer)
	}
	restored := members[0]
	restored.list.durable = listState{FirstCheckpoint(founding), []string{"restored"}}
	succeed(t, restored.folder.Init(Identity{Cluster: 7, Lineage: 8, Member: 1, Founding: founding, Restored: true}))
	restored.start()
	for _, m := range members[1:] {
		introduction, err := Introduce(patient(t), nil, restored.peer.URLs[0])
		succeed(t, err)
		succeed(t, m.folder.Join(introduction, m.peer.ID, "", ""))
		m.start()
	}
	members[2].put("a")
	for _, m := range members {
		m.expect("restored", "a")
	}
}

// The journal is whole, but what was restored is in no slot.
func TestARestoredMemberThatLosesItsStoreReplaysNothingOntoAnEmptyOne(t *testing.T) {
	m := startRestored(t, 3)[0]
	m.put("a")
	succeed(t, m.Stop())
	m.list = &list{}
	m.start()
	m.put("b")
	m.expect("restored", "a", "b")

	sole := startRestored(t, 1)[0]
	sole.put("a")
	succeed(t, sole.Stop())
	sole.list = &list{}
	for _, cfg := range []Config{{}, {ForceNewCluster: true}} {
		if err := sole.startWith(cfg, unwrapped); err == nil || !strings.Contains(err.Error(), "restore a backup") {
			t.Fatalf("with no peer, the start gave %v", err)
		}
	}
}
