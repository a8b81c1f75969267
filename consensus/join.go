package consensus

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/quorate-db/quorate/wire"
)

// A connection with this topic carries an introductionJSON. It is open to strangers.
const introductionTopic = "introduction"

type introductionJSON struct {
	Cluster hexID      `json:"cluster"`
	Lineage hexID      `json:"lineage,omitempty"`
	Origin  originJSON `json:"origin,omitzero"`
	peersFile
}

// Introduction is what a running member tells one that wants to join its cluster.
type Introduction struct {
	// Membership is the newest that the member knows of.
	Membership Membership

	cluster, lineage ClusterID
	origin           Origin
	folders          map[MemberID]FolderID
}

// Introduce asks the member at a peer URL about its cluster. A nil dial is plain TCP.
func Introduce(ctx context.Context, dial wire.Dialer, url string) (Introduction, error) {
	return askIntroduction(ctx, dial, url, introductionTopic)
}

func askIntroduction(ctx context.Context, dial wire.Dialer, url, topic string) (Introduction, error) {
	text, err := wire.Ask(ctx, dial, url, topic)
	if err != nil {
		return Introduction{}, err
	}
	var answer introductionJSON
	if err := json.Unmarshal(text, &answer); err != nil {
		return Introduction{}, fmt.Errorf("the introduction of %s is malformed: %w", url, err)
	}
	book := answer.decode()
	return Introduction{book.contacts, ClusterID(answer.Cluster), ClusterID(answer.Lineage), Origin(answer.Origin), book.folders}, nil
}

func (n *Node[R]) serveIntroduction(conn io.Writer) error {
	book := peerBook{n.newestMembership(), map[MemberID]FolderID{n.identity.Member: n.cfg.Folder.ID()}}
	for _, peer := range book.contacts.Peers {
		if folder := n.knownFolder(peer.ID); folder != 0 {
			book.folders[peer.ID] = folder
		}
	}
	return json.NewEncoder(conn).Encode(introductionJSON{hexID(n.identity.Cluster), hexID(n.identity.Lineage), originJSON(n.identity.Origin), encodePeers(book)})
}

// newestMembership is decided, but may not be applied. After a restart, applying a change can take
// a leader, whose election needs the member that the change brings in.
func (n *Node[R]) newestMembership() Membership {
	n.mu.Lock()
	defer n.mu.Unlock()
	if applied := n.Membership(); applied.Epoch >= n.contacts.Epoch {
		return applied
	}
	return n.contacts
}

// knownFolder returns the data folder that a member has run on, or zero.
func (n *Node[R]) knownFolder(member MemberID) FolderID {
	folder := n.cfg.Folder.book().folders[member]
	if folder == 0 && n.cfg.FolderOf != nil {
		return n.cfg.FolderOf(member)
	}
	return folder
}

// CheckUnused refuses the identity of a member that has run before: whoever takes it on
// with a new folder does not know what it promised.
func (i Introduction) CheckUnused(member MemberID) error {
	if peer, _ := i.Membership.Peer(member); i.folders[member] != 0 || peer.Since != 0 {
		return fmt.Errorf("member %v has already been bootstrapped, and this data folder lacks its votes; %s", member, replaceMember)
	}
	return nil
}

// CanRepair reports whether the cluster could take a member back without its vote.
func (i Introduction) CanRepair(member MemberID) bool { return othersCanRepair(i.Membership, member) }

// Cluster returns the ID of the cluster that clients see.
func (i Introduction) Cluster() ClusterID { return i.cluster }

// Inherited reports whether the cluster goes on from another's data, because it was restored or
// forced. Its log alone then does not give its state.
func (i Introduction) Inherited() bool { return i.lineage != 0 }

// Lineage returns the ID that stands for the cluster's between peers, if it is Inherited.
func (i Introduction) Lineage() ClusterID { return i.lineage }

// Origin returns where the cluster took over, or zero.
func (i Introduction) Origin() Origin { return i.origin }

// Join is Init for a member that a running cluster expects.
func (f *Folder) Join(i Introduction, member MemberID, name, token string) error {
	if err := i.CheckUnused(member); err != nil {
		return err
	}
	// A founder that comes late begins as the others did. Waiting for a snapshot could take for
	// ever, since they may decide nothing without it.
	founder := i.Membership.Epoch == 1 && !i.Inherited()
	return f.initKnowing(Identity{
		Cluster: i.cluster, Lineage: i.lineage, Member: member, Name: name, Token: token, Founding: i.Membership, Joined: !founder, Origin: i.origin,
	}, i.folders)
}

// Rejoin is Init for a member that has run before, on a data folder that is lost. The cluster must be
// at wire.RepairLevel. The member takes no part until the cluster has named this folder.
func (f *Folder) Rejoin(i Introduction, member MemberID, name, token string) error {
	return f.initKnowing(Identity{
		Cluster: i.cluster, Lineage: i.lineage, Member: member, Name: name, Token: token, Founding: i.Membership, Joined: true, Origin: i.origin, Lost: true,
	}, i.folders)
}

// LastMembership returns the newest membership that the folder's member has heard of.
func (f *Folder) LastMembership() Membership { return f.contacts() }

// Membership returns the membership that the machine has applied or, before the first
// snapshot of a member that joined, the one that it was introduced to. It takes no lock.
func (n *Node[R]) Membership() Membership {
	if m := n.membership.Load(); m.Epoch != 0 {
		return *m
	}
	return n.identity.Founding
}

// Learner reports whether this member follows the log without a vote. It takes no lock.
func (n *Node[R]) Learner() bool {
	self, _ := n.Membership().Peer(n.identity.Member)
	return self.Learner
}
