package consensus

import (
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
	err := h.n.checkNotRemoved(peer.Member)
	h.n.mu.Unlock()
	if err != nil {
		return err
	}
	if err := checkFolder(peer.Member, h.n.knownFolder(peer.Member), peer.Folder); err != nil {
		return err
	}
	err = h.n.cfg.Folder.admit(peer.Member, peer.Folder)
	if errno, failed := errors.AsType[syscall.Errno](err); failed && !errno.Temporary() {
		h.n.end(err) // The disk has failed, and the peer would knock for ever.
	}
	return err
}

// checkNotRemoved needs mu.
func (n *Node[R]) checkNotRemoved(id MemberID) error {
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
	n.strangers[by] = why.Reason == wire.WrongCluster
	voters := n.contacts.Voters()
	strangers := slices.DeleteFunc(slices.Clone(voters), func(m MemberID) bool { return !n.strangers[m] })
	n.mu.Unlock()
	switch {
	case why.Reason == wire.FolderChanged:
		err := fmt.Errorf("member %v refuses this one: %w", by, why)
		n.end(errors.Join(err, n.cfg.Folder.bar(err)))
	case len(strangers) >= prdt.Majority(len(voters)):
		n.end(fmt.Errorf("the data folder belongs to another cluster than most of its peers: %w; if its data was lost, %s", why, replaceMember))
	}
}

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
	if messages = slices.DeleteFunc(messages, n.takeConsultation); len(messages) == 0 && len(frames) > 0 {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.checkNotRemoved(from); err != nil {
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
		n.mu.Unlock()
		n.transport.SetPeers(contacts.Peers)
		if err := n.cfg.Folder.setContacts(contacts); err != nil {
			return err
		}
	}
}
