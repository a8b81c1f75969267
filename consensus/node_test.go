package consensus

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"
)

// list is a machine that appends each command to a list, and answers with its position.
type list struct {
	mu             sync.Mutex
	state, durable listState
}

type listState struct {
	At    Checkpoint
	Items []string
}

func (l *list) read() listState {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state
}

func (l *list) Checkpoint() Checkpoint { return l.read().At }

func (l *list) Apply(commands []Command, through Checkpoint) (positions []int, _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range commands {
		if string(c.Data) == "poison" {
			return nil, errPoison
		}
		positions = append(positions, len(l.state.Items))
		l.state.Items = append(l.state.Items, string(c.Data))
	}
	l.state.At = through
	return positions, nil
}

var errPoison = errors.New("poisoned")

func (l *list) Flushed() Slot {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.durable.At.Slot
}

func (l *list) Flush() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.durable = l.state
	return nil
}

func (l *list) Snapshot() (Snapshot, error) { return l.read(), nil }

func (l *list) Restore(from io.Reader) error {
	var state listState
	if err := gob.NewDecoder(from).Decode(&state); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state, l.durable = state, state
	return nil
}

func (s listState) Slot() Slot                         { return s.At.Slot }
func (s listState) Close() error                       { return nil }
func (s listState) WriteTo(w io.Writer) (int64, error) { return 0, gob.NewEncoder(w).Encode(s) }

// testMember is a node on a real folder and a Unix socket.
type testMember struct {
	*Node[int]
	t      *testing.T
	peer   Peer
	socket string
	folder *Folder
	list   *list
	mode   ReadMode
	// mayRestoreFrom may be nil.
	mayRestoreFrom func(MemberID) bool
}

func newTestMember(t *testing.T, id MemberID, mode ReadMode) *testMember {
	dir := t.TempDir()
	folder, err := OpenFolder(dir)
	succeed(t, err)
	t.Cleanup(func() { folder.Close() })
	socket := shortSocket(t)
	return &testMember{t: t, peer: Peer{ID: id, URLs: []string{"unix://" + socket}}, socket: socket, folder: folder, list: &list{}, mode: mode}
}

// start runs the member on what its machine had flushed.
func (m *testMember) start() {
	listener, err := net.Listen("unix", m.socket)
	succeed(m.t, err)
	m.list = &list{durable: m.list.durable, state: listState{m.list.durable.At, slices.Clone(m.list.durable.Items)}}
	node, err := Start(Config{
		Folder: m.folder, Listeners: []net.Listener{listener}, ReadMode: m.mode, MayRestoreFrom: m.mayRestoreFrom,
		Heartbeat: 50 * time.Millisecond, ElectionTimeout: time.Second, Respond: m.list.respond(m.peer.ID),
	}, m.list)
	succeed(m.t, err)
	m.t.Cleanup(func() { succeed(m.t, node.Stop()) })
	m.Node = node
}

func startMembers(t *testing.T, count int, mode ReadMode) []*testMember {
	founding := Membership{Epoch: 1}
	var members []*testMember
	for i := range count {
		members = append(members, newTestMember(t, MemberID(i+1), mode))
		founding.Peers = append(founding.Peers, members[i].peer)
	}
	for _, m := range members {
		succeed(t, m.folder.Init(Identity{Cluster: 7, Member: m.peer.ID, Founding: founding}))
		m.start()
	}
	return members
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func (m *testMember) expect(want ...string) {
	m.t.Helper()
	succeed(m.t, m.Barrier(patient(m.t)))
	if got := m.list.read().Items; !slices.Equal(got, want) {
		m.t.Fatalf("member %v holds %q, want %q", m.peer.ID, got, want)
	}
}

func (m *testMember) put(items ...string) {
	m.t.Helper()
	for _, item := range items {
		_, err := m.Propose(patient(m.t), []byte(item))
		succeed(m.t, err)
	}
}

func TestEachCommandIsAppliedOnceWhileTheLeadMoves(t *testing.T) {
	for _, mode := range []ReadMode{LeaseReads, QuorumReads} {
		members, ctx := startMembers(t, 3, mode), patient(t)
		const writers, each = 12, 40
		want := make([]string, writers*each)
		var wg sync.WaitGroup
		for w := range writers {
			wg.Go(func() {
				m, reader := members[w%3], members[(w+1)%3]
				for i := range each {
					item := fmt.Sprint(w, "/", i)
					position, err := m.Propose(ctx, []byte(item))
					if err = errors.Join(err, reader.Barrier(ctx)); err != nil || position >= min(len(want), len(reader.list.read().Items)) {
						t.Errorf("%s went to position %d, which another member does not show: %v", item, position, err)
						return
					}
					if want[position] = item; w < 3 && i%8 == 0 {
						_ = m.HandOver(ctx, 0) // Only the leader can.
					}
				}
			})
		}
		wg.Wait()
		for _, m := range members {
			m.expect(want...)
		}
	}
}

func TestTheJournalRestoresWhatNoStoreFlushed(t *testing.T) {
	members := startMembers(t, 3, LeaseReads)
	members[0].put("a", "b")
	for _, m := range members {
		succeed(t, m.Stop())
	}
	if _, err := members[0].Propose(patient(t), []byte("x")); !errors.Is(err, ErrStopped) {
		t.Fatalf("a stopped member answered %v", err)
	}
	members[1].start()
	members[2].start()
	members[1].put("c")
	members[0].start()
	members[0].expect("a", "b", "c")
}

func TestSlotsLeaveMemoryOnceEveryJournalDecidesThem(t *testing.T) {
	members := startMembers(t, 3, LeaseReads)
	members[0].put("a", "b")
	last := members[0].Status().Decided
	for ctx := patient(t); slices.ContainsFunc(members, func(m *testMember) bool { return m.Status().Floor < last }); time.Sleep(time.Millisecond) {
		succeed(t, ctx.Err())
	}
	for _, m := range members {
		succeed(t, m.Stop())
	}
	members[2].start() // It has no peer to ask, and no store was flushed.
	if decided := members[2].Status().Decided; decided < last {
		t.Fatalf("the journal decides %d of %d slots", decided, last)
	}
}

func TestAMemberJoinsBySnapshotAndTheFounderLeaves(t *testing.T) {
	founder, joiner := startMembers(t, 1, LeaseReads)[0], newTestMember(t, 2, LeaseReads)
	founder.put("a")
	both := Membership{Epoch: 2, Peers: []Peer{founder.peer, joiner.peer}}
	_, err := founder.Reconfigure(patient(t), both, []byte("add"))
	succeed(t, err)
	if _, err := founder.Reconfigure(patient(t), both, []byte("again")); !errors.Is(err, ErrStale) {
		t.Fatalf("a second change of one epoch gave %v", err)
	}
	succeed(t, joiner.folder.Init(Identity{Cluster: 7, Member: 2, Founding: both, Joined: true}))
	joiner.start()
	joiner.expect("a", "add")

	_, err = joiner.Reconfigure(patient(t), Membership{Epoch: 3, Peers: []Peer{joiner.peer}, Removed: []MemberID{1}}, []byte("remove"))
	succeed(t, err)
	joiner.put("b")
	joiner.expect("a", "add", "remove", "b")
	founder.expectEnd(ErrRemoved)
}

func TestASnapshotComesOnlyFromAMemberThatMaySupplyIt(t *testing.T) {
	members := startMembers(t, 2, LeaseReads)
	members[0].put("a")
	wrong, right := members[0], members[1]
	wrong.expect("a")
	wrong.list.mu.Lock()
	wrong.list.state.Items = []string{"wrong"}
	wrong.list.mu.Unlock()

	joiner, all := newTestMember(t, 3, LeaseReads), right.Membership()
	all.Epoch, all.Peers = all.Epoch+1, append(slices.Clone(all.Peers), joiner.peer)
	_, err := right.Reconfigure(patient(t), all, []byte("add"))
	succeed(t, err)
	succeed(t, joiner.folder.Init(Identity{Cluster: 7, Member: 3, Founding: all, Joined: true}))
	refused := make(chan struct{}, 1)
	joiner.mayRestoreFrom = func(id MemberID) bool { // It also refuses the right one until the wrong one had its turn.
		if id == wrong.peer.ID {
			signal(refused)
		}
		return id == right.peer.ID && len(refused) > 0
	}
	joiner.start()
	joiner.expect("a", "add")
}

func (m *testMember) expectEnd(want error) {
	m.t.Helper()
	select {
	case <-m.Done():
	case <-patient(m.t).Done():
	}
	if !errors.Is(m.Err(), want) {
		m.t.Fatalf("the member ended with %v, want %v", m.Err(), want)
	}
}

func TestAFailingMachineStopsTheMember(t *testing.T) {
	m := startMembers(t, 1, LeaseReads)[0]
	if _, err := m.Propose(patient(t), []byte("poison")); !errors.Is(err, ErrStopped) {
		t.Fatalf("got %v, want ErrStopped", err)
	}
	m.expectEnd(errPoison)
}

func TestWithoutAQuorumNothingIsAnswered(t *testing.T) {
	members := startMembers(t, 3, QuorumReads)
	m := members[0]
	m.put("a")
	succeed(t, errors.Join(members[1].Stop(), members[2].Stop()))
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	if err := m.Barrier(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a read gave %v", err)
	}
	if _, err := m.Propose(ctx, []byte("b")); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a write gave %v", err)
	}
	if _, err := m.ProposeAsLeader(ctx, m.Leadership().Term+1, []byte("c")); !errors.Is(err, ErrNotLeader) {
		t.Errorf("a write for another term gave %v", err)
	}
	if _, err := m.Propose(ctx, make([]byte, MaxCommandBytes+1)); !errors.Is(err, ErrTooLarge) {
		t.Errorf("an oversized write gave %v", err)
	}
	if pending := m.Status().Pending; pending != 0 {
		t.Errorf("%d abandoned commands are still open", pending)
	}
}

// shortSocket returns a path that fits a socket address, which one in t.TempDir may not.
func shortSocket(t *testing.T) string {
	dir, err := os.MkdirTemp("", "quorate")
	succeed(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "peer")
}
