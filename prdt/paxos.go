package prdt

// Paxos decides one value, in as many ballots as it takes. Each ballot is two votes: one
// elects its leader, and one accepts the leader's proposal. A vote in an election is a promise
// to accept nothing in a lower ballot. The leader proposes by casting the first vote.
type Paxos[V comparable] struct {
	Elections Map[Ballot, Voting[Member]]
	Proposals Map[Ballot, Voting[V]]
}

// Merge merges the votes of each ballot.
func (p Paxos[V]) Merge(other Paxos[V]) Paxos[V] { return MergeFields(p, other) }

// hasCandidate: the ballot's leader has stood for election.
func (p Paxos[V]) hasCandidate(b Ballot) bool { return p.Elections[b].HasVoteFor(b.Leader) }

// isPromised: every member of quorum has voted for the ballot's leader.
func (p Paxos[V]) isPromised(b Ballot, quorum Members) bool {
	return p.Elections[b].Decision(quorum, Everyone) == Decided(b.Leader)
}

// hasProposal: the ballot's leader has proposed value.
func (p Paxos[V]) hasProposal(b Ballot, value V) bool { return p.Proposals[b].HasVoteFor(value) }

// keepsPromises: I have voted in no election above b. This is stable because only I cast my
// votes, which "there is no election above b" would not be.
func keepsPromises[V comparable](elections Map[Ballot, Voting[V]], me Member, b Ballot) bool {
	for higher, election := range elections {
		if b.Less(higher) && election.HasVoted(me) {
			return false
		}
	}
	return true
}

// Phase1a is the action of standing for election in a ballot of my own.
func (p Paxos[V]) Phase1a(me Member, b Ballot) Step[Paxos[V]] {
	return p.voteLeader(me, b).If("ownsBallot", b.Leader == me)
}

// Phase1b is the action of promising a candidate's ballot.
func (p Paxos[V]) Phase1b(me Member, b Ballot) Step[Paxos[V]] {
	return p.voteLeader(me, b).If("hasCandidate", p.hasCandidate(b))
}

// Phase2a is the action of proposing a value, once quorum has elected me. The value is that of
// their highest vote below the ballot, or my own if they have cast none.
func (p Paxos[V]) Phase2a(g Group, me Member, b Ballot, quorum Members, own V) Step[Paxos[V]] {
	return p.voteValue(me, b, p.safeValue(b, quorum, own)).
		If("ownsBallot", b.Leader == me).
		If("isQuorum", g.Elects(quorum)).
		If("isPromised", p.isPromised(b, quorum))
}

// Phase2b is the action of accepting a ballot's proposal.
func (p Paxos[V]) Phase2b(me Member, b Ballot, value V) Step[Paxos[V]] {
	return p.voteValue(me, b, value).If("hasProposal", p.hasProposal(b, value))
}

// Decision is the value that a proposal quorum has accepted in any one ballot.
func (p Paxos[V]) Decision(g Group) Decision[V] {
	var decision Decision[V]
	for _, votes := range p.Proposals {
		decision = decision.Merge(votes.Decision(g.Members, g.Quorums.Proposal))
	}
	return decision
}

// voteLeader's delta repeats my votes below b, so that nobody can learn of the promise
// without them, in whatever order deltas arrive.
func (p Paxos[V]) voteLeader(me Member, b Ballot) Step[Paxos[V]] {
	return Lift(p.Elections[b].VoteFor(me, b.Leader), func(promise Voting[Member]) Paxos[V] {
		delta := Paxos[V]{Map[Ballot, Voting[Member]]{b: promise}, Map[Ballot, Voting[V]]{}}
		for lower, votes := range p.Proposals {
			if value, voted := votes.VoteOf(me); voted && lower.Less(b) {
				delta.Proposals[lower] = oneVote(me, value)
			}
		}
		return delta
	})
}

func (p Paxos[V]) voteValue(me Member, b Ballot, value V) Step[Paxos[V]] {
	return Lift(p.Proposals[b].VoteFor(me, value), func(vote Voting[V]) Paxos[V] {
		return Paxos[V]{Proposals: Map[Ballot, Voting[V]]{b: vote}}
	}).If("keepsPromises", keepsPromises(p.Elections, me, b))
}

func (p Paxos[V]) safeValue(b Ballot, quorum Members, own V) V {
	value, highest := own, Ballot{}
	for lower, votes := range p.Proposals {
		for _, m := range quorum {
			if theirs, voted := votes.VoteOf(m); voted && lower.Less(b) && !lower.Less(highest) {
				value, highest = theirs, lower
			}
		}
	}
	return value
}
