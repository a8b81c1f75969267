package consensus

import (
	"fmt"
	"io/fs"
	"maps"
	"reflect"
	"slices"

	"github.com/quorate-db/quorate/wire"
)

// peerBook is what a member remembers of the others. It is never changed in place.
type peerBook struct {
	contacts Membership
	folders  map[MemberID]wire.FolderID
}

func (f *Folder) book() peerBook {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.peers
}

// admit syncs a member's folder ID at first contact, and from then on refuses any other:
// a member with a new folder has forgotten its promises.
func (f *Folder) admit(member MemberID, folder wire.FolderID) error {
	known, err := f.firstFolder(member, folder)
	if err != nil {
		return err
	}
	return checkFolder(member, known, folder)
}

// checkFolder refuses a folder other than the known one, if one is known.
func checkFolder(member MemberID, known, folder FolderID) error {
	if known == 0 || known == folder {
		return nil
	}
	return &wire.Refusal{
		Reason: wire.FolderChanged,
		Detail: fmt.Sprintf("member %v had data folder %v and now has %v, so it may have forgotten its votes; %s",
			member, known, folder, replaceMember),
	}
}

// firstFolder returns the durable folder ID of a member, which is offered if it had none.
func (f *Folder) firstFolder(member MemberID, offered wire.FolderID) (wire.FolderID, error) {
	if known, met := f.book().folders[member]; met {
		return known, nil
	}
	f.writing.Lock()
	defer f.writing.Unlock()
	if known, met := f.peers.folders[member]; met {
		return known, nil
	}
	next := peerBook{f.peers.contacts, map[MemberID]wire.FolderID{member: offered}}
	maps.Copy(next.folders, f.peers.folders)
	return offered, f.savePeers(next)
}

// HasPeers reports whether the member has met another that is still in its cluster, and so may get its data back.
func (f *Folder) HasPeers() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return !f.forcing && slices.ContainsFunc(f.peers.contacts.Peers, func(p Peer) bool {
		return p.ID != f.identity.Member && f.peers.folders[p.ID] != 0
	})
}

// contacts returns the last known membership, which at first is the founding one.
func (f *Folder) contacts() Membership { return f.book().contacts }

// setContacts makes m the last known membership, durably, unless one of a later epoch is known.
func (f *Folder) setContacts(m Membership) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if known := f.peers.contacts; m.Epoch < known.Epoch || reflect.DeepEqual(m, known) {
		return nil
	}
	return f.savePeers(peerBook{m, f.peers.folders})
}

// savePeers needs f.writing. Nobody sees next before it is durable.
func (f *Folder) savePeers(next peerBook) error {
	if f.closed {
		return fmt.Errorf("write %s: %w", f.path(peersName), fs.ErrClosed)
	}
	if err := replaceChecked(f.path(peersName), f.path(peersName+".new"), encodePeers(next)); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.peers = next
	return nil
}
