package consensus

import (
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

type (
	// MemberID identifies a member of a cluster. Zero is nobody.
	MemberID = prdt.Member
	// ClusterID identifies a cluster.
	ClusterID = wire.ClusterID
	// FolderID identifies a data folder. Zero is none.
	FolderID = wire.FolderID
	// Slot is a position in the log.
	Slot = prdt.Slot
	// Epoch counts a cluster's memberships, from 1.
	Epoch = prdt.EpochNumber
	// Term is the round of a leader's ballot. Each new leader has a higher one.
	Term = prdt.Round
	// Peer is one member and the way to reach it.
	Peer = wire.Peer
	// Membership is the cluster in one epoch.
	Membership = wire.Membership
)
