package cluster

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
)

// healthyAfter is how long a peer must have been connected to count as healthy, as in etcd.
const healthyAfter = 5 * time.Second

// The membership is part of every checkpoint, so it must stay small.
const (
	maxMembers  = 64
	maxURLBytes = 4 << 10 // of one member
)

var (
	errTooManyMembers = status.Errorf(codes.FailedPrecondition, "a cluster has at most %d members", maxMembers)
	// etcd sends this one without its code.
	errNotEnoughStarted = status.Error(codes.Unknown, rpctypes.ErrMemberNotEnoughStarted.Error())
)

// Rules are the operator's limits on changes.
type Rules struct {
	// Strict refuses a change that would lose the quorum.
	Strict      bool
	MaxLearners int
}

// view is what one member knows when it judges a change. Its methods return the peers after
// a change, or etcd's refusal.
type view struct {
	Rules
	consensus.Status
	self    consensus.MemberID
	started func(consensus.MemberID) bool
}

func (v view) add(peer consensus.Peer) ([]consensus.Peer, error) {
	voters := v.Membership.Voters()
	// A sole member could never grow otherwise.
	if v.Strict && len(voters) > 1 {
		if !peer.Learner && count(voters, v.started) < quorum(len(voters)+1) {
			return nil, errNotEnoughStarted
		}
		if count(voters, v.healthy) < quorum(len(voters)+1) {
			return nil, rpctypes.ErrGRPCUnhealthy
		}
	}
	switch peers := v.Membership.Peers; {
	case v.urlTaken(peer):
		return nil, rpctypes.ErrGRPCPeerURLExist
	case peer.Learner && len(peers)-len(voters) >= v.MaxLearners:
		return nil, rpctypes.ErrGRPCTooManyLearners
	case len(peers) >= maxMembers:
		return nil, errTooManyMembers
	}
	return append(v.without(peer.ID), peer), nil
}

func (v view) remove(id consensus.MemberID) ([]consensus.Peer, error) {
	peer, listed := v.Membership.Peer(id)
	voters := v.Membership.Voters()
	staying := slices.DeleteFunc(slices.Clone(voters), func(m consensus.MemberID) bool { return m == id })
	switch {
	case !listed:
		return nil, rpctypes.ErrGRPCMemberNotFound
	case len(staying) == 0:
		return nil, errNotEnoughStarted
	case !v.Strict || peer.Learner:
	case count(staying, v.started) < quorum(len(staying)):
		return nil, errNotEnoughStarted
	case v.reachable(id) && count(staying, v.healthy) < quorum(len(staying)):
		return nil, rpctypes.ErrGRPCUnhealthy
	}
	return v.without(id), nil
}

func (v view) update(id consensus.MemberID, urls []string) ([]consensus.Peer, error) {
	peer, listed := v.Membership.Peer(id)
	peer.URLs = urls
	switch {
	case !listed:
		return nil, rpctypes.ErrGRPCMemberNotFound
	case v.urlTaken(peer):
		return nil, rpctypes.ErrGRPCPeerURLExist
	}
	return append(v.without(id), peer), nil
}

// promote leaves it to the caller to see that the learner has caught up. One that has adds
// to the votes at least as much as to the quorum.
func (v view) promote(id consensus.MemberID) ([]consensus.Peer, error) {
	peer, listed := v.Membership.Peer(id)
	switch {
	case !listed:
		return nil, rpctypes.ErrGRPCMemberNotFound
	case !peer.Learner:
		return nil, rpctypes.ErrGRPCMemberNotLearner
	case !v.started(id):
		return nil, rpctypes.ErrGRPCLearnerNotReady
	}
	peer.Learner = false
	return append(v.without(id), peer), nil
}

// next returns the membership of the following epoch.
func (v view) next(peers []consensus.Peer) consensus.Membership {
	next := v.Membership
	next.Epoch, next.Peers, next.Removed = next.Epoch+1, peers, slices.Clone(next.Removed)
	for _, old := range v.Membership.Peers {
		if _, stays := next.Peer(old.ID); !stays {
			next.Removed = append(next.Removed, old.ID)
		}
	}
	return next
}

// unusedID returns an ID that no member has ever had.
func (v view) unusedID() consensus.MemberID {
	for {
		id := consensus.MemberID(1 + rand.Uint64N(math.MaxUint64))
		if _, listed := v.Membership.Peer(id); !listed && !slices.Contains(v.Membership.Removed, id) {
			return id
		}
	}
}

func (v view) without(id consensus.MemberID) []consensus.Peer {
	return slices.DeleteFunc(slices.Clone(v.Membership.Peers), func(p consensus.Peer) bool { return p.ID == id })
}

func (v view) urlTaken(by consensus.Peer) bool {
	return slices.ContainsFunc(v.without(by.ID), func(other consensus.Peer) bool {
		return slices.ContainsFunc(by.URLs, func(url string) bool { return slices.Contains(other.URLs, url) })
	})
}

// peer returns the zero PeerStatus for a member that is not a peer.
func (v view) peer(id consensus.MemberID) consensus.PeerStatus {
	if i := slices.IndexFunc(v.Peers, func(p consensus.PeerStatus) bool { return p.ID == id }); i >= 0 {
		return v.Peers[i]
	}
	return consensus.PeerStatus{}
}

func (v view) reachable(id consensus.MemberID) bool { return id == v.self || v.peer(id).Connected }

func (v view) healthy(id consensus.MemberID) bool {
	return id == v.self || v.peer(id).ConnectedFor >= healthyAfter
}

func (v view) reachesQuorum() bool {
	voters := v.Membership.Voters()
	return count(voters, v.reachable) >= quorum(len(voters))
}

func quorum(voters int) int { return voters/2 + 1 }

func count(members []consensus.MemberID, test func(consensus.MemberID) bool) (n int) {
	for _, id := range members {
		if test(id) {
			n++
		}
	}
	return n
}

// checkURLs returns peer URLs in the form in which a member's flags give them.
func checkURLs(texts []string) ([]string, error) {
	list := strings.Join(texts, ",")
	if len(list) > maxURLBytes || strings.Count(list, ",") != len(texts)-1 {
		return nil, rpctypes.ErrGRPCMemberBadURLs
	}
	urls, err := config.ParseURLs(list)
	if err != nil {
		return nil, rpctypes.ErrGRPCMemberBadURLs
	}
	return urls.Strings(), nil
}
