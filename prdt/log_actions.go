package prdt

import (
	"maps"
	"slices"
)

// Promise is the action "vote in a ballot's election", which a ballot's leader takes to
// stand. It is always enabled. The delta holds all my votes above my decision, with the
// proposals that the leader may have to repeat, so it needs no other delta before it.
func (l *Log[V]) Promise(me Member, b Ballot) LogDelta[V] {
	floor := l.Decided()
	delta := LogDelta[V]{Promises: []Promise{{b, me, floor}}}
	for _, voted := range slices.SortedFunc(maps.Keys(l.votes), Ballot.Compare) {
		for _, span := range slices.Clone(l.votes[voted][me]).Above(floor) {
			delta.Votes = append(delta.Votes, Vote{voted, me, span})
		}
	}
	for s, last := floor+1, l.LastInherited(b, Members{me}); s <= last; s++ {
		if voted, found := l.highestVote(b, s, Members{me}); found {
			if p, known := l.Proposal(voted, s); known {
				delta.Proposals = append(delta.Proposals, p)
			}
		}
	}
	return delta
}

// Propose is the action "offer an entry for a slot", enabled once for the ballot's leader
// when a quorum has promised. The entry is that of the quorum's highest vote below the
// ballot, and own only if there is no such vote.
func (l *Log[V]) Propose(me Member, b Ballot, s Slot, quorum Members, own Entry[V]) (delta LogDelta[V], enabled bool) {
	if me != b.Leader || !l.hasNotProposed(b, s) || !l.Elects(b, s, quorum) {
		return delta, false
	}
	entry := own
	if voted, found := l.highestVote(b, s, quorum); found {
		inherited, known := l.Proposal(voted, s)
		if !known {
			return delta, false
		}
		entry = inherited.Entry
	}
	return LogDelta[V]{Proposals: []Proposal[V]{{b, s, entry}}}, true
}

// Vote is the action "accept a ballot's proposals for consecutive slots".
func (l *Log[V]) Vote(me Member, b Ballot, slots Span[Slot]) (delta LogDelta[V], enabled bool) {
	if !l.hasProposals(b, slots) || !l.hasPromisedNothingAbove(me, b) {
		return delta, false
	}
	return LogDelta[V]{Votes: []Vote{{b, me, slots}}}, true
}

// Below the floor, a proposal may have been made and forgotten.
func (l *Log[V]) hasNotProposed(b Ballot, s Slot) bool {
	_, known := l.Proposal(b, s)
	return s > l.floor && !known
}

func (l *Log[V]) hasProposals(b Ballot, slots Span[Slot]) bool {
	for s := slots.First; s <= slots.Last; s++ {
		if _, known := l.Proposal(b, s); !known {
			return false
		}
	}
	return slots.First <= slots.Last
}

// This is stable because only I make my promises. "No higher ballot exists" would not be.
func (l *Log[V]) hasPromisedNothingAbove(me Member, b Ballot) bool {
	return !b.Less(l.Promised(me))
}

// Promisers returns the voters whose promise of a ballot tells their votes in slot s and beyond.
func (l *Log[V]) Promisers(b Ballot, s Slot) Members {
	return slices.DeleteFunc(slices.Clone(l.Voters(b.Epoch)), func(m Member) bool { return !l.hasPromised(m, b, s) })
}

// Elects reports whether quorum is an election quorum of Promisers(b, s).
func (l *Log[V]) Elects(b Ballot, s Slot, quorum Members) bool {
	voters, count := l.Voters(b.Epoch), 0
	for _, m := range voters {
		if quorum.Has(m) && l.hasPromised(m, b, s) {
			count++
		}
	}
	return count > 0 && count == len(quorum) && count >= l.quorums.Election(len(voters))
}

func (l *Log[V]) hasPromised(m Member, b Ballot, s Slot) bool {
	floor, promised := l.elections[b][m]
	return promised && floor < s
}

// LastInherited returns the last slot in which ballot b inherits a vote from the quorum, or zero.
func (l *Log[V]) LastInherited(b Ballot, quorum Members) Slot {
	var last Slot
	for voted, voters := range l.votes {
		if precedes(voted, b) {
			for _, m := range quorum {
				last = max(last, voters[m].Last())
			}
		}
	}
	return last
}

// highestVote returns the highest ballot before b in which one of the quorum voted for slot s.
func (l *Log[V]) highestVote(b Ballot, s Slot, quorum Members) (highest Ballot, found bool) {
	for voted, voters := range l.votes {
		if precedes(voted, b) && (!found || highest.Less(voted)) &&
			slices.ContainsFunc(quorum, func(m Member) bool { return voters[m].Has(s) }) {
			highest, found = voted, true
		}
	}
	return highest, found
}

// precedes reports whether a is an earlier ballot of b's epoch.
func precedes(a, b Ballot) bool { return a.Epoch == b.Epoch && a.Less(b) }
