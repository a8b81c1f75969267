package status

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/proto/statuspb"
	"github.com/quorate-db/quorate/server/internal/upkeep/repairs"
)

// Service implements statuspb.StatusServer.
type Service struct {
	statuspb.UnimplementedStatusServer
	Cluster consensus.ClusterID
	Self    consensus.MemberID
	Status  func() consensus.Status
	// ProfileOf returns nil for a member that has never started.
	ProfileOf func(consensus.MemberID) *commandpb.MemberProfile
	// Repairs returns the last repairs of the members' data.
	Repairs func() []*commandpb.Repair
	// Patience is how long an open slot must stay undecided to count as a stall.
	Patience time.Duration
}

// Describe implements statuspb.StatusServer.
func (s *Service) Describe(ctx context.Context, _ *statuspb.DescribeRequest) (*statuspb.Description, error) {
	known := s.Status()
	stuck := known.Leader != 0 && known.Proposed > known.Decided
	for first, began := known.Decided, time.Now(); stuck && time.Since(began) < s.Patience; {
		select {
		case <-time.After(s.Patience / 20):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		known = s.Status()
		stuck = known.Leader != 0 && known.Decided == first
	}

	d := &statuspb.Description{
		Cluster: s.Cluster.String(), Self: s.Self.String(), Epoch: uint64(known.Membership.Epoch),
		Floor: uint64(known.Floor), Decided: uint64(known.Decided), Proposed: uint64(known.Proposed), Pending: uint64(known.Pending),
		Level: uint64(known.Membership.Level.OrFirst()), RepairWaitsFor: known.RepairWaitsFor,
	}
	if known.Leader != 0 {
		d.Leader = known.Leader.String()
	}
	for _, peer := range known.Membership.Peers {
		d.Members = append(d.Members, s.describe(peer, s.progressOf(peer.ID, known)))
	}
	slices.SortFunc(d.Members, func(a, b *statuspb.Member) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Id, b.Id)) })
	for _, r := range s.Repairs() {
		d.Repairs = append(d.Repairs, &statuspb.Repair{
			Member: consensus.MemberID(r.Member).String(), Kind: repairs.Name(r.Kind), Time: time.UnixMilli(r.UnixMilli).UTC().Format(time.RFC3339), Cause: r.Cause,
		})
	}
	d.Ballot = ballotOf(s.progressOf(s.Self, known))
	if known.RepairWaitsFor == "" && (known.Leader == 0 || stuck) {
		d.Stall = s.stall(known)
	}
	return d, nil
}

func (s *Service) progressOf(id consensus.MemberID, known consensus.Status) consensus.PeerStatus {
	if id == s.Self {
		return consensus.PeerStatus{ID: id, Connected: true, Ballot: known.Ballot, Voted: known.Voted, Applied: known.Applied}
	}
	if i := slices.IndexFunc(known.Peers, func(p consensus.PeerStatus) bool { return p.ID == id }); i >= 0 {
		return known.Peers[i]
	}
	return consensus.PeerStatus{ID: id}
}

func ballotOf(p consensus.PeerStatus) string {
	if p.Ballot.Leader == 0 {
		return ""
	}
	return p.Ballot.String()
}

func (s *Service) describe(peer consensus.Peer, p consensus.PeerStatus) *statuspb.Member {
	profile := s.ProfileOf(peer.ID)
	m := &statuspb.Member{
		Id: peer.ID.String(), Name: profile.GetName(), Release: profile.GetRelease(), PeerUrls: peer.URLs, Learner: peer.Learner,
		Connected: p.Connected, Ballot: ballotOf(p), Voted: uint64(p.Voted), Applied: uint64(p.Applied), RepairedInEpoch: uint64(peer.Since),
	}
	if profile.GetFolder() != 0 {
		m.Level = max(profile.Level, 1)
	}
	if p.Via != 0 {
		m.Via = p.Via.String()
	}
	if p.Silence > 0 {
		m.LastHeardMs = new(uint64(p.Silence.Milliseconds()))
	}
	return m
}

// stall names the voters that the next step waits for. Nobody stands for election until it
// hears a quorum, so without one it is those that are out of reach.
func (s *Service) stall(known consensus.Status) *statuspb.Stall {
	voters := known.Membership.Voters()
	stall := &statuspb.Stall{Quorum: uint32(len(voters)/2 + 1)}
	without := func(has func(consensus.PeerStatus) bool) (missing []string) {
		for _, id := range voters {
			if !has(s.progressOf(id, known)) {
				missing = append(missing, id.String())
			}
		}
		return missing
	}
	if known.Leader != 0 {
		stall.Slot = uint64(known.Decided + 1)
		stall.Missing = without(func(p consensus.PeerStatus) bool { return p.Ballot == known.Ballot && p.Voted > known.Decided })
		return stall
	}
	stall.Missing = without(func(p consensus.PeerStatus) bool { return p.Connected })
	if len(voters)-len(stall.Missing) >= int(stall.Quorum) {
		stall.Missing = without(func(p consensus.PeerStatus) bool { return p.Connected && p.Ballot == known.Ballot })
	}
	return stall
}
