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

// Hello is who is at one end of a connection. The zero Hello is a stranger.
type Hello struct {
	Cluster ClusterID
	Member  prdt.Member
	Folder  FolderID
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
)

func (r RefusalReason) String() string {
	switch r {
	case WrongVersion:
		return "wrong protocol version"
	case WrongCluster:
		return "wrong cluster"
	case WrongMember:
		return "wrong member"
	case Removed:
		return "member was removed"
	case FolderChanged:
		return "data folder has changed"
	default:
		return "refused"
	}
}

// Refusal is why one member will not talk to another. It travels to the other side.
type Refusal struct {
	Reason RefusalReason
	Detail string
}

func refuse(reason RefusalReason, format string, args ...any) *Refusal {
	return &Refusal{reason, fmt.Sprintf(format, args...)}
}

func (r *Refusal) Error() string {
	if r.Detail == "" {
		return r.Reason.String()
	}
	return r.Reason.String() + ": " + r.Detail
}
