package prdt

import "fmt"

// PipelinedLog is Multi-Paxos with many slots open at once and with membership epochs, composed
// from [Voting]. It defines the protocol that [Log] implements in a compact form.
//
// Its methods take the group of epoch 0. Each later epoch is named by a decided stop.
type PipelinedLog[V comparable] struct {
	// Elections holds the promises of each ballot. One promise covers all slots above the
	// floor for which it is cast.
	Elections Map[Ballot, Voting[Slot]]
	Instances Map[Position, Instance[V]]
}

// Position is one slot in one ballot.
type Position struct {
	Ballot Ballot
	Slot   Slot
}

// Instance is the proposal at a [Position], and the votes that accept it.
type Instance[V comparable] struct {
	Proposal Decision[Command[V]]
	Votes    Voting[bool]
}

// Command is what a slot holds: an [Entry] that can be compared.
type Command[V comparable] struct {
	Value V
	// Next, if it is not empty, makes the command a stop: its epoch ends with this slot.
	Next Roster
}

// String gives the value, and the next voters of a stop.
func (c Command[V]) String() string {
	if c.Next == (Roster{}) {
		return fmt.Sprint(c.Value)
	}
	return fmt.Sprintf("%v→%v", c.Value, c.Next)
}

// Merge merges the proposal and the votes.
func (i Instance[V]) Merge(other Instance[V]) Instance[V] { return MergeFields(i, other) }

// Merge merges each election and each instance.
func (l PipelinedLog[V]) Merge(other PipelinedLog[V]) PipelinedLog[V] { return MergeFields(l, other) }

// isPromised: every member of quorum has promised the ballot, with a floor below the slot.
func (l PipelinedLog[V]) isPromised(at Position, quorum Members) bool {
	covering := Voting[bool]{}
	for promise := range l.Elections[at.Ballot] {
		if promise.For < at.Slot {
			covering[Cast[bool]{promise.By, true}] = struct{}{}
		}
	}
	return covering.Decision(quorum, Everyone).IsDecided()
}

// Promise is the action of voting in a ballot's election, for the slots above floor. It is
// always enabled. The delta repeats my votes above the floor, and the proposals that the leader
// may inherit from them, so that nobody can learn of the promise without them.
func (l PipelinedLog[V]) Promise(me Member, b Ballot, floor Slot) Step[PipelinedLog[V]] {
	return Act(Preconditions{}, func() PipelinedLog[V] {
		delta := PipelinedLog[V]{Map[Ballot, Voting[Slot]]{b: oneVote(me, floor)}, Map[Position, Instance[V]]{}}
		for at, instance := range l.Instances {
			if at.Slot > floor && instance.Votes.HasVoted(me) {
				repeated := Instance[V]{Votes: oneVote(me, true)}
				if highest, found := l.highestVote(Position{b, at.Slot}, Members{me}); found && highest == at {
					repeated.Proposal = instance.Proposal
				}
				delta.Instances[at] = repeated
			}
		}
		return delta
	})
}

// Propose is the action of offering a command for a slot, once quorum has elected me. The command
// is that of their highest vote below the ballot in its epoch, or my own if they have cast none.
func (l PipelinedLog[V]) Propose(first Group, me Member, at Position, quorum Members, own Command[V]) Step[PipelinedLog[V]] {
	proposal := Decided(own)
	if highest, found := l.highestVote(at, quorum); found {
		proposal = l.Instances[highest].Proposal
	}
	preconditions := Require("ownsBallot", at.Ballot.Leader == me).
		And("hasNotProposed", !l.Instances[at].Proposal.IsDecided()).
		And("isQuorum", l.Group(first, at.Ballot.Epoch).Elects(quorum)).
		And("isPromised", l.isPromised(at, quorum)).
		And("knowsInherited", proposal.IsDecided())
	return Act(preconditions, func() PipelinedLog[V] {
		return PipelinedLog[V]{Instances: Map[Position, Instance[V]]{at: {Proposal: proposal}}}
	})
}

// Vote is the action of accepting a proposal. The delta holds the proposal too, because a voter
// must not forget it. The vote may travel without it.
func (l PipelinedLog[V]) Vote(me Member, at Position) Step[PipelinedLog[V]] {
	proposal := l.Instances[at].Proposal
	preconditions := Require("hasProposal", proposal.IsDecided()).
		And("keepsPromises", keepsPromises(l.Elections, me, at.Ballot))
	return Act(preconditions, func() PipelinedLog[V] {
		return PipelinedLog[V]{Instances: Map[Position, Instance[V]]{at: {proposal, oneVote(me, true)}}}
	})
}

// Decision is the longest run of decided slots, from slot 1.
func (l PipelinedLog[V]) Decision(first Group) Sequence[Command[V]] {
	decided, _ := l.walk(first)
	return decided
}

// Group is the group of an epoch. It has no members until the decision reaches that epoch.
func (l PipelinedLog[V]) Group(first Group, epoch EpochNumber) Group {
	if epoch == 0 {
		return first
	}
	if _, epochs := l.walk(first); epoch < EpochNumber(len(epochs)) {
		return Group{epochs[epoch], first.Quorums}
	}
	return Group{nil, first.Quorums}
}

// walk decides slot after slot, and lists the voters of the epochs that it reaches. Only ballots
// of a slot's own epoch can decide it, so whatever an epoch proposed behind its stop is void.
func (l PipelinedLog[V]) walk(first Group) (decided Sequence[Command[V]], epochs []Members) {
	epochs = []Members{first.Members}
	for s := Slot(1); ; s++ {
		epoch := EpochNumber(len(epochs) - 1)
		var decision Decision[Command[V]]
		for at, instance := range l.Instances {
			if at.Slot == s && at.Ballot.Epoch == epoch && instance.Votes.Decision(epochs[epoch], first.Quorums.Proposal).IsDecided() {
				decision = decision.Merge(instance.Proposal)
			}
		}
		if !decided.extend(decision) {
			return decided, epochs
		}
		if next := decision.value.Next; next != (Roster{}) {
			epochs = append(epochs, next.Members())
		}
	}
}

// highestVote finds where one of quorum has last voted in the same slot and epoch, below the ballot.
func (l PipelinedLog[V]) highestVote(below Position, quorum Members) (highest Position, found bool) {
	for at, instance := range l.Instances {
		if at.Slot != below.Slot || !precedes(at.Ballot, below.Ballot) || found && at.Ballot.Less(highest.Ballot) {
			continue
		}
		for _, m := range quorum {
			if instance.Votes.HasVoted(m) {
				highest, found = at, true
			}
		}
	}
	return highest, found
}
