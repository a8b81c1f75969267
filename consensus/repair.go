package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// A member that has lost its past talks to no peer. It asks them, as a stranger, to decide a stop
// that names its new folder. Only then does it connect and catch up, so nothing that it says can be
// taken for the word of its former self in an epoch that is still open.

const (
	repairPause = 200 * time.Millisecond
	// repairAskTimeout is how long a peer that is frozen holds up the next.
	repairAskTimeout = 3 * namingTimeout
)

var errLost = errors.New("this member has lost its past, and waits for the cluster to take it back")

// repair is which data folder a node speaks for. It is written under Node.mu, and cause and refuser only before wanted is signalled.
type repair struct {
	// folder is not yet the Folder's ID while a damaged journal waits to be replaced.
	folder FolderID
	since  Epoch
	// cause says how the past was lost. waitsFor is set until an epoch names the folder.
	cause, waitsFor string
	// refuser is the peer that told the member of its loss, if one did.
	refuser Peer

	wanted chan struct{}
	// outdatedBy brings a peer that knows more of the member's past than its journal does.
	outdatedBy chan MemberID
	// journalOpen is closed once the node has a journal.
	journalOpen chan struct{}
}

func (r *repair) lost() bool { return r.waitsFor != "" }

// othersCanRepair reports whether a membership can decide to take a member back without its vote.
func othersCanRepair(m Membership, self MemberID) bool {
	voters := m.Voters()
	quorum := prdt.Majority(len(voters))
	return m.Level >= wire.RepairLevel && len(slices.DeleteFunc(voters, func(id MemberID) bool { return id == self })) >= quorum
}

// recoverJournal merges the journal into the core, or begins a repair if it cannot be trusted.
func (n *Node[R]) recoverJournal() error {
	// An old copy waits even if its peers seem too few, since it may not know them all.
	err, repairable := errOutdated, len(n.contacts.Peers) > 1
	if !n.cfg.Folder.isOutdated() {
		err = n.openJournal(n.core.Recover)
		repairable = errors.Is(err, journal.ErrLost) && othersCanRepair(n.contacts, n.identity.Member)
	} else if !repairable {
		err = fmt.Errorf("%w; %s", err, replaceMember)
	}
	if !repairable {
		return err
	}
	if err := n.cfg.Folder.checkRoomForJournal(); err != nil {
		return err
	}
	n.repair.folder, n.repair.since = newFolderID(), 0
	n.beginRepair(strings.TrimSuffix(err.Error(), "; "+journal.ErrLost.Error()))
	n.core = n.newCore()
	return nil
}

// endIfOutdated stops a member whose core has found it to be an old copy. Its next start repairs it.
func (n *Node[R]) endIfOutdated() error {
	select {
	case <-n.done:
		return nil
	case by := <-n.repair.outdatedBy:
		return cmp.Or(n.cfg.Folder.markOutdated(), fmt.Errorf("%w (member %v): %w", errOutdated, by, ErrReopen))
	}
}

// beginRepair needs mu, once the node runs.
func (n *Node[R]) beginRepair(cause string) {
	n.repair.cause, n.repair.waitsFor = cause, "its peers have yet to answer"
	signal(n.repair.wanted)
}

// withdraw is for a member that took itself for a new one, since no peer answered at its first
// start. It reports false if the member has taken part in something since, and so cannot be repaired.
func (n *Node[R]) withdraw(refuser Peer) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.repair.lost() || n.repair.since != 0 { // The refusal is of an earlier greeting.
		return true
	}
	if !n.core.Withdraw() {
		return false
	}
	n.repair.refuser = refuser
	n.beginRepair("the cluster knows it by another data folder")
	n.dialContacts()
	return true
}

// keepRepaired asks the peers to take this member back, if that becomes necessary.
func (n *Node[R]) keepRepaired() error {
	select {
	case <-n.done:
		return nil
	case <-n.repair.wanted:
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	n.running.Go(func() {
		<-n.done
		cancel()
	})
	self := n.hello()
	n.cfg.Logger.Warn("this member has lost its past; asking the cluster to take it back",
		zap.String("cause", n.repair.cause), zap.Stringer("folder", self.Folder))
	for said := ""; ; {
		answer, why := n.askForRepair(ctx, self)
		switch {
		case why == nil:
			return n.finishRepair(answer, self.Folder)
		case errors.Is(why, ErrRemoved):
			return why
		case ctx.Err() == nil && why.Error() != said:
			said = why.Error()
			n.cfg.Logger.Warn("the cluster has not taken this member back yet", zap.String("reason", said))
			n.mu.Lock()
			n.repair.waitsFor = said
			n.mu.Unlock()
		}
		select {
		case <-n.done:
			return nil
		case <-time.After(repairPause):
		}
	}
}

// askForRepair tries each peer in turn. It returns an introduction that names the folder, or what each peer said.
func (n *Node[R]) askForRepair(ctx context.Context, self wire.Hello) (Introduction, error) {
	reasons := []string{"it takes a quorum of the other members"}
	for _, peer := range n.repairers() {
		reason := "it does not answer"
		for _, url := range peer.URLs {
			attempt, cancel := context.WithTimeout(ctx, repairAskTimeout)
			answer, err := askIntroduction(attempt, n.cfg.Dial, url, repairTopicOf(self))
			cancel()
			if named, _ := answer.Membership.Peer(self.Member); named.Folder == self.Folder {
				return answer, nil
			}
			if refusal, refused := errors.AsType[*wire.Refusal](err); refused && refusal.Reason == wire.Removed {
				return Introduction{}, ErrRemoved
			}
			if failure, answered := errors.AsType[*wire.ServeError](err); answered {
				reason = failure.Text
			}
		}
		reasons = append(reasons, fmt.Sprintf("%v: %s", peer.ID, reason))
	}
	return Introduction{}, errors.New(strings.Join(reasons, "; "))
}

// repairers returns the peers to ask. A founder's flags may not name those that were added later.
func (n *Node[R]) repairers() []Peer {
	peers := slices.Clone(n.newestMembership().Peers)
	if by := n.repair.refuser; by.ID != 0 && !slices.ContainsFunc(peers, func(p Peer) bool { return p.ID == by.ID }) {
		peers = append(peers, by)
	}
	return slices.DeleteFunc(peers, func(p Peer) bool { return p.ID == n.identity.Member })
}

// finishRepair lets the member connect, once its folder durably knows the epoch that named it.
func (n *Node[R]) finishRepair(answer Introduction, folder FolderID) error {
	self, _ := answer.Membership.Peer(n.identity.Member)
	if err := n.cfg.Folder.becomeNamed(folder, self.Since, answer); err != nil {
		return err
	}
	if n.cfg.Folder.isOutdated() {
		return fmt.Errorf("the cluster has taken this member back, and its outdated store must be set aside: %w", ErrReopen)
	}
	if n.journal == nil {
		if err := n.openJournal(func(*wire.Record) {}); err != nil {
			return err
		}
	}
	n.cfg.Logger.Info("the cluster has taken this member back; it votes again once it has caught up",
		zap.Stringer("folder", folder), zap.Uint64("epoch", uint64(self.Since)))
	n.mu.Lock()
	defer n.mu.Unlock()
	n.core.Named(self.Since)
	n.boot, n.contacts = n.core.Boot(), n.cfg.Folder.contacts()
	n.consulting.setBoot(n.boot)
	n.repair.since, n.repair.waitsFor = self.Since, ""
	n.dialContacts()
	n.step()
	return nil
}

// Repaired reports whether the member has synced a promise in an epoch that belongs to its data
// folder, or has never lost one. Until then the cluster cannot spare another member.
func (n *Node[R]) Repaired() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.core.Repaired()
}

// becomeNamed records that an epoch has named the folder id. If that is not its ID so far, it gets an
// empty journal beside the damaged one. Nothing changes before this, so a journal that was only out
// of reach, as on a disk that was not mounted, is as good as ever at the next start.
func (f *Folder) becomeNamed(id FolderID, since Epoch, by Introduction) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	identity := f.identity
	if id != f.folderID {
		identity.Replaced = f.folderID
		// After a crash, a new journal with no old one beside it would pass for another member's.
		_ = makeDirs(journalIn(f.walDir, f.folderID)) // If the old one is out of reach, it is there.
		if err := f.createJournal(id); err != nil {
			return err
		}
	}
	if by.Membership.Epoch >= f.peers.contacts.Epoch || f.isOutdated() {
		if err := f.savePeers(peerBook{by.Membership, by.folders}); err != nil {
			return err
		}
	}
	identity.Lost, identity.Since = false, since
	return f.saveIdentity(identity, id, false)
}
