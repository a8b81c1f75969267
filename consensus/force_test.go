package consensus

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// reopen makes the member read its folder from disk again, as a new process would.
func (m *testMember) reopen() {
	succeed(m.t, m.folder.Close())
	folder, err := OpenFolder(m.folder.dir)
	succeed(m.t, err)
	m.t.Cleanup(func() { folder.Close() })
	m.folder = folder
}

// startWith is start for a Config of the test's own, and a machine that wraps the list.
func (m *testMember) startWith(cfg Config, wrap func(*list) Machine[int]) (err error) {
	listener, err := net.Listen("unix", m.socket)
	succeed(m.t, err)
	m.list = &list{durable: m.list.durable, state: listState{m.list.durable.At, slices.Clone(m.list.durable.Items)}}
	cfg.Folder, cfg.Listeners = m.folder, []net.Listener{listener}
	cfg.Heartbeat, cfg.ElectionTimeout = 50*time.Millisecond, time.Second
	node, err := Start(cfg, wrap(m.list))
	if err == nil {
		m.Node = node
		m.t.Cleanup(func() { succeed(m.t, node.Stop()) })
	}
	return err
}

func unwrapped(l *list) Machine[int] { return l }

// crashing is a list that fails at one of its calls. If it is eager, all before that is durable.
type crashing struct {
	*list
	callsLeft int
	eager     bool
}

func (c *crashing) crash() error {
	if c.eager {
		_ = c.list.Flush()
	}
	if c.callsLeft--; c.callsLeft == -1 {
		return errPoison
	}
	return nil
}

func (c *crashing) Apply(commands []Command, through Checkpoint) ([]int, error) {
	if err := c.crash(); err != nil {
		return nil, err
	}
	return c.list.Apply(commands, through)
}

func (c *crashing) Flush() error {
	if err := c.crash(); err != nil {
		return err
	}
	return c.list.Flush()
}

// announced is a slot that the survivor was told of and never got.
const announced = 50

// An old announcement would let the member, as a follower, apply a new slot before its leader's reads wait for it.
func TestAForcedClusterUsesNoSlotThatWasAnnouncedBefore(t *testing.T) {
	m := survivor(t)
	succeed(t, m.startWith(Config{ForceNewCluster: true}, unwrapped))
	if applied := m.Status().Applied; applied <= announced {
		t.Errorf("the new cluster begins at slot %d", applied)
	}
}

// survivor returns member 1 of three, whose journal has every kind of slot.
func survivor(t *testing.T) *testMember {
	m := newTestMember(t, 1, LeaseReads)
	three := Membership{Epoch: 1, Peers: []Peer{m.peer, {ID: 2}, {ID: 3}}}
	succeed(t, m.folder.Init(Identity{Cluster: 7, Member: 1, Founding: three}))

	var record wire.Record
	vote := func(b prdt.Ballot, s Slot, r wire.Request, voters ...MemberID) {
		r.Origin, r.Boot = 2, 1
		record.Proposals = append(record.Proposals, prdt.Proposal[wire.Batch]{Ballot: b, Slot: s, Entry: wire.Batch{r}.Entry()})
		for _, voter := range voters {
			record.Votes = append(record.Votes, prdt.Vote{Ballot: b, Member: voter, Slots: prdt.Span[Slot]{First: s, Last: s}})
		}
	}
	item := func(sequence wire.Sequence, text string) wire.Request {
		return wire.Request{Sequence: sequence, Data: []byte(text)}
	}
	stop := func(sequence wire.Sequence, text string, epoch Epoch) wire.Request {
		return wire.Request{Sequence: sequence, Data: []byte(text), Next: &Membership{Epoch: epoch, Peers: three.Peers}}
	}
	first, old, newest := prdt.Ballot{Epoch: 1, Round: 1, Leader: 2}, prdt.Ballot{Epoch: 2, Round: 2, Leader: 3}, prdt.Ballot{Epoch: 2, Round: 4, Leader: 2}
	vote(first, 1, item(1, "decided"), 1, 2)
	vote(first, 2, stop(2, "decided change", 2), 1, 2)
	vote(first, 3, item(3, "behind the end of its epoch"), 1)
	vote(newest, 4, item(4, "voted"), 1)
	vote(old, 4, item(5, "outbid"), 1)
	vote(old, 5, stop(6, "undecided change", 3), 1)
	vote(newest, 6, item(4, "voted"), 1)
	vote(newest, 8, item(7, "behind a gap"), 1)
	record.Announced = announced
	record.Boot, record.Promises = 1, []prdt.Promise{{Ballot: newest, Member: 1}}

	j, err := journal.Open(host.Disk, m.folder.journalDir(), func([]byte) error { return nil })
	succeed(t, err)
	succeed(t, errors.Join(j.Write(core.Highest(&record), record.Append(nil)), j.Close()))
	return m
}

func TestAForcedClusterKeepsEveryVoteThroughACrashAtAnyStep(t *testing.T) {
	const steps = 3 // the values, the membership, and the flush
	for _, eager := range []bool{false, true} {
		for step := range steps + 1 {
			t.Run(fmt.Sprint("eager ", eager, ", step ", step), func(t *testing.T) {
				m := survivor(t)
				if step < steps {
					err := m.startWith(Config{ForceNewCluster: true}, func(l *list) Machine[int] { return &crashing{l, step, eager} })
					if !errors.Is(err, errPoison) {
						t.Fatalf("the start gave %v", err)
					}
					m.reopen()
				}
				// After a crash the work is finished even without the flag.
				succeed(t, m.startWith(Config{ForceNewCluster: step == steps}, unwrapped))
				m.put("new")
				succeed(t, m.Stop())
				m.reopen()
				m.start()
				m.expect("decided", "decided change", "voted", "behind a gap", "new")
				got := m.Status()
				if len(got.Membership.Peers) != 1 || !slices.Equal(got.Membership.Removed, []MemberID{2, 3}) || got.Term <= 4 || m.folder.isForcing() {
					t.Errorf("the member ended up with %+v", got)
				}
			})
		}
	}
}

func TestFormerPeersAreStrangersToAForcedCluster(t *testing.T) {
	members := startMembers(t, 3, LeaseReads)
	forced, former := members[0], members[1]
	forced.put("shared")
	succeed(t, forced.Stop())
	succeed(t, forced.startWith(Config{ForceNewCluster: true}, unwrapped))
	forced.put("ours")
	former.put("theirs")
	forced.expect("shared", "ours")
	former.expect("shared", "theirs")
	_, err := former.Ask(patient(t), forced.peer.ID, nil)
	if why, refused := errors.AsType[*wire.Refusal](err); !refused || why.Reason != wire.WrongCluster {
		t.Errorf("a former peer got %v", err)
	}
}

func TestAQuestionIsAnsweredOrAbandoned(t *testing.T) {
	members := startMembers(t, 2, LeaseReads)
	asker, asked := members[0], members[1]
	begun, abandoned := make(chan struct{}), make(chan struct{})
	succeed(t, asked.Stop())
	succeed(t, asked.startWith(Config{Answer: func(ctx context.Context, question []byte) ([]byte, error) {
		switch string(question) {
		case "wrong":
			return nil, errPoison
		case "endless":
			close(begun)
			<-ctx.Done()
			close(abandoned)
		}
		return append(question, 0, 1), nil
	}}, unwrapped))

	if answer, err := asker.Ask(patient(t), 2, []byte("\x00\xff")); err != nil || string(answer) != "\x00\xff\x00\x01" {
		t.Errorf("got %q, %v", answer, err)
	}
	if _, err := asker.Ask(patient(t), 2, []byte("wrong")); err == nil || !strings.Contains(err.Error(), errPoison.Error()) {
		t.Errorf("a failed answer gave %v", err)
	}
	if _, err := wire.Ask(patient(t), nil, asked.peer.URLs[0], questionTopic+"00"); err == nil {
		t.Error("a stranger was answered")
	}
	ctx, cancel := context.WithCancel(patient(t))
	go func() {
		<-begun
		cancel()
	}()
	if _, err := asker.Ask(ctx, 2, []byte("endless")); !errors.Is(err, context.Canceled) {
		t.Errorf("an abandoned question gave %v", err)
	}
	<-abandoned
}

func TestAWipedMemberIsRefusedByOneThatNeverMetIt(t *testing.T) {
	witness, wiped := newTestMember(t, 1, LeaseReads), newTestMember(t, 2, LeaseReads)
	both := Membership{Epoch: 1, Peers: []Peer{witness.peer, wiped.peer}}
	for _, m := range []*testMember{witness, wiped} {
		succeed(t, m.folder.Init(Identity{Cluster: 7, Member: m.peer.ID, Founding: both}))
	}
	succeed(t, witness.startWith(Config{FolderOf: func(MemberID) FolderID { return ^wiped.folder.ID() }}, unwrapped))

	introduction, err := Introduce(patient(t), nil, witness.peer.URLs[0])
	succeed(t, err)
	wiped.start()
	select {
	case <-wiped.Done():
	case <-patient(t).Done():
	}
	succeed(t, errors.Join(wiped.Stop(), wiped.folder.Close()))
	_, reopening := OpenFolder(wiped.folder.dir)
	joining := newTestMember(t, 2, LeaseReads).folder.Join(introduction, 2, "", "")
	for what, err := range map[string]error{"running": wiped.Err(), "the next start": reopening, "joining": joining} {
		if err == nil || !strings.Contains(err.Error(), replaceMember) {
			t.Errorf("%s gave %v", what, err)
		}
	}
}
