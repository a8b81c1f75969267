package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// peerHandler is the node as its transport sees it.
type peerHandler[R any] struct{ n *Node[R] }

// Admit lets in any member of the cluster that has not been removed, since this one may
// be too far behind to know of it.
func (h peerHandler[R]) Admit(peer wire.Hello) error {
	h.n.mu.Lock()
	contacts, err := h.n.contacts, h.n.checkWelcome(peer.Member)
	h.n.mu.Unlock()
	if err != nil {
		return err
	}
	if contacts.History.Differs(peer.History) {
		return nil // The handshake goes on to refuse it. What this member knows of folders does not hold there.
	}
	if err := h.n.checkNamed(contacts, peer); err != nil || peer.Since != 0 { // The log records a folder that it has named.
		return err
	}
	err = h.n.cfg.Folder.admit(peer.Member, peer.Folder)
	if errno, failed := errors.AsType[syscall.Errno](err); failed && !errno.Temporary() {
		h.n.end(err) // The disk has failed, and the peer would knock for ever.
	}
	return err
}

// checkNamed refuses a data folder that does not speak for its member. One that a later epoch has
// named passes, since this member may be behind.
func (n *Node[R]) checkNamed(m Membership, peer wire.Hello) error {
	named, _ := m.Peer(peer.Member)
	first := n.knownFolder(peer.Member)
	switch {
	case peer.Since > named.Since, peer.Since != 0 && peer.Since == named.Since && peer.Folder == named.Folder:
		return nil
	case peer.Since != 0, named.Since != 0 && peer.Folder == first && first != named.Folder:
		return &wire.Refusal{Reason: wire.FolderChanged, Detail: replacedDetail(named)}
	}
	err := checkFolder(peer.Member, first, peer.Folder)
	if named.Since == 0 && (err == nil || m.Level < wire.RepairLevel) {
		return err
	}
	refusal := &wire.Refusal{
		Reason: wire.FolderUnnamed,
		Detail: fmt.Sprintf("the cluster does not know member %v by the data folder %v, so it may have forgotten its votes; %s", peer.Member, peer.Folder, replaceMember),
	}
	if self, _ := m.Peer(n.identity.Member); len(self.URLs) > 0 {
		refusal.URL = self.URLs[0]
	}
	return refusal
}

func replacedDetail(named Peer) string {
	return fmt.Sprintf("member %v has had the data folder %v since epoch %d, and an earlier one is refused for good; %s",
		named.ID, named.Folder, named.Since, replaceMember)
}

// checkWelcome refuses a removed member, and any while this one waits to be taken back. It needs mu.
func (n *Node[R]) checkWelcome(id MemberID) error {
	if n.repair.lost() {
		return errLost
	}
	if slices.Contains(n.contacts.Removed, id) {
		return &wire.Refusal{Reason: wire.Removed, Detail: fmt.Sprintf("member %v has been removed", id)}
	}
	return nil
}

// Refused stops the member where a peer's refusal shows that it must not, or cannot, take part.
func (h peerHandler[R]) Refused(by MemberID, why *wire.Refusal) {
	n := h.n
	n.mu.Lock()
	n.removed = n.removed || why.Reason == wire.Removed
	n.strangers[by] = why.Reason == wire.WrongCluster || why.Reason == wire.WrongHistory
	_, known := n.contacts.Peer(by)
	voters := n.contacts.Voters()
	strangers := slices.DeleteFunc(slices.Clone(voters), func(m MemberID) bool { return !n.strangers[m] })
	n.mu.Unlock()
	switch {
	case why.Reason == wire.WrongHistory && !known && !n.identity.Restored: // It has dialed, so it knows this member. Nobody restores by accident.
		n.endForGood(fmt.Errorf("member %v knows this one from before its data was lost: %w; if the cluster was founded again on purpose, stop that member "+
			"and delete %s; otherwise, %s", by, why, n.cfg.Folder.path(barredName), replaceMember))
	case why.Reason == wire.FolderChanged, why.Reason == wire.FolderUnnamed && !n.withdraw(Peer{ID: by, URLs: []string{why.URL}}):
		n.endForGood(fmt.Errorf("member %v refuses this one: %w", by, why))
	case len(strangers) >= prdt.Majority(len(voters)):
		n.endAsStranger(why)
	}
}

// endAsStranger stops a member that is of another cluster than its peers. It may only have been
// wiped, and have found nobody to ask what has become of the cluster that its flags describe.
func (n *Node[R]) endAsStranger(why *wire.Refusal) {
	n.mu.Lock()
	founder := !n.identity.Joined && n.identity.Lineage == 0 && n.identity.Origin == Origin{} && !n.identity.Restored
	blank := founder && n.err == nil && !n.repair.lost() && n.repair.since == 0 && n.applied.Load() == 0 && n.core.Withdraw()
	n.mu.Unlock()
	reason := fmt.Errorf("the data folder belongs to another cluster than most of its peers: %w", why)
	if !blank {
		n.end(fmt.Errorf("%w; %s", reason, replaceMember))
	} else {
		n.forgetting.Do(func() { n.end(cmp.Or(n.cfg.Folder.forget(), fmt.Errorf("%w; %w", reason, ErrFolderForgotten))) })
	}
}

// endForGood stops the member, and keeps it from starting on this data folder again.
func (n *Node[R]) endForGood(reason error) { n.end(errors.Join(reason, n.cfg.Folder.bar(reason))) }

func (h peerHandler[R]) Connected(id MemberID) {
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	delete(h.n.strangers, id)
	h.n.core.Connected(id)
	h.n.step()
}

func (h peerHandler[R]) Disconnected(id MemberID) {
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	if h.n.applier.source == id {
		h.n.applier.abandon()
	}
	h.n.core.Disconnected(id)
	h.n.step()
}

func (h peerHandler[R]) Receive(from MemberID, frames [][]byte) error {
	var few [2]wire.Message
	messages := slices.Grow(few[:0], len(frames))[:len(frames)]
	for i, frame := range frames {
		if err := messages[i].Decode(frame); err != nil {
			return err
		}
	}
	n := h.n
	messages = slices.DeleteFunc(messages, h.refusesSender)
	if messages = slices.DeleteFunc(messages, n.takeConsultation); len(messages) == 0 && len(frames) > 0 {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.checkWelcome(from); err != nil {
		return err
	}
	for i := range messages {
		n.core.Receive(from, &messages[i])
	}
	n.step()
	return nil
}

func (h peerHandler[R]) Serve(from wire.Hello, topic string, conn io.ReadWriter) error {
	switch question, isQuestion := strings.CutPrefix(topic, questionTopic); {
	case topic == introductionTopic:
		return h.n.serveIntroduction(conn)
	case strings.HasPrefix(topic, repairTopic):
		return h.n.serveRepair(topic, conn)
	case from.Member == 0: // A stranger is served nothing else.
	case topic == snapshotTopic:
		return h.n.storeObserver().Sending(from.Member, func() error { return h.n.serveSnapshot(from.Member, conn) })
	case topic == echoTopic:
		return serveEcho(conn)
	case isQuestion:
		return h.n.serveQuestion(question, conn)
	}
	return fmt.Errorf("nothing is served under the topic %q", topic)
}

// keepContacts tells the transport and the data folder of each new membership.
func (n *Node[R]) keepContacts() error {
	for {
		select {
		case <-n.done:
			return nil
		case <-n.contactsChanged:
		}
		n.mu.Lock()
		contacts := n.contacts
		self, _ := contacts.Peer(n.identity.Member)
		replaced := !n.repair.lost() && self.Since > n.repair.since
		n.dialContacts()
		n.mu.Unlock()
		if err := n.cfg.Folder.setContacts(contacts); err != nil {
			return err
		}
		if replaced {
			n.endForGood(errors.New(replacedDetail(self)))
		}
	}
}

// dialContacts needs mu.
func (n *Node[R]) dialContacts() {
	if n.repair.lost() {
		n.transport.SetPeers(nil)
	} else {
		n.transport.SetPeers(n.contacts.Peers)
	}
}
