package wire

import (
	"fmt"
	"strconv"

	"github.com/quorate-db/quorate/prdt"
)

// ClusterID identifies a cluster.
type ClusterID uint64

// String gives the identifier in hexadecimal.
func (c ClusterID) String() string { return strconv.FormatUint(uint64(c), 16) }

// FolderID identifies a data folder. It is random and never zero, so a member whose data was
// wiped comes back with another.
type FolderID uint64

// String gives the identifier in hexadecimal.
func (f FolderID) String() string { return strconv.FormatUint(uint64(f), 16) }

// HistoryID tells apart clusters that have one ClusterID, because one was founded or restored again
// beside the other. It is random, and zero stands for none yet.
type HistoryID uint64

// String gives the identifier in hexadecimal.
func (h HistoryID) String() string { return strconv.FormatUint(uint64(h), 16) }

// Differs reports whether two histories are known to be different ones.
func (h HistoryID) Differs(other HistoryID) bool { return h != 0 && other != 0 && h != other }

// Hello is who is at one end of a connection. The zero Hello is a stranger.
type Hello struct {
	Cluster ClusterID
	Member  prdt.Member
	Folder  FolderID
	// Since is the epoch that named Folder in place of a lost one, or zero.
	Since   prdt.EpochNumber
	History HistoryID
}

// RefusalReason is the kind of a Refusal.
type RefusalReason uint8

// The numbers are those of peerpb.Refusal_Reason.
const (
	// Unknown is any other reason, such as a member that the refuser has not heard of yet.
	Unknown RefusalReason = iota
	// WrongVersion says that the two releases have no peer protocol in common.
	WrongVersion
	// WrongCluster says that the two members are of different clusters.
	WrongCluster
	// WrongMember says that an address leads to another member than was meant.
	WrongMember
	// Removed says that the refused member has left the cluster for good.
	Removed
	// FolderChanged says that the refused member has lost the data folder that it was known by.
	FolderChanged
	// FolderUnnamed says the same in a cluster that takes the member back, once an epoch names its new folder.
	FolderUnnamed
	// WrongHistory says that the two members have one cluster ID, but different histories.
	WrongHistory
)

func (r RefusalReason) String() string {
	switch r {
	case WrongVersion:
		return "wrong protocol version"
	case WrongCluster, WrongHistory:
		return "wrong cluster"
	case WrongMember:
		return "wrong member"
	case Removed:
		return "member was removed"
	case FolderChanged, FolderUnnamed:
		return "data folder has changed"
	default:
		return "refused"
	}
}

// Refusal is why one member will not talk to another. It travels to the other side.
type Refusal struct {
	Reason RefusalReason
	Detail string
	// URL comes with FolderUnnamed. It is a peer URL of the refuser, at which to ask for a repair.
	URL string
}

func refuse(reason RefusalReason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

func (r *Refusal) Error() string {
	if r.Detail == "" {
		return r.Reason.String()
	}
	return r.Reason.String() + ": " + r.Detail
}
