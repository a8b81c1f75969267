package sim

import (
	"slices"

	"github.com/quorate-db/quorate/consensus/internal/core"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

type delta = prdt.LogDelta[wire.Batch]

// referee sees all that members do. Its log is the merge of every action taken so far,
// untrimmed, and each new delta must be an action that is enabled there. Since
// preconditions are stable, that holds whenever it was enabled for its member.
type referee struct {
	w   *world
	log *prdt.Log[wire.Batch]
	// promises and ballots hold what has been synced.
	promises map[promise]bool
	ballots  []prdt.Ballot

	// frontier is the highest slot that any member has ever applied.
	frontier prdt.Slot
	// hashes holds the state after some slots, and slots where each command was applied.
	hashes map[prdt.Slot]uint64
	slots  map[uint64]prdt.Slot
	// served counts the applied commands, but for the duties of leaders.
	served int
	duties map[uint64]bool
	// membership is the one after the slot admitted.
	membership wire.Membership
	admitted   prdt.Slot
	leaders    map[prdt.Round]prdt.Member
	// folders holds the epochs that gave each member a new folder.
	folders map[prdt.Member][]prdt.EpochNumber
	// pulses holds the last heartbeat that each member has sent.
	pulses map[prdt.Member]prdt.Pulse
}

type promise struct {
	ballot prdt.Ballot
	member prdt.Member
}

func newReferee(w *world) *referee {
	return &referee{
		w: w, log: prdt.NewLog[wire.Batch](prdt.Majorities(), 0, prdt.Configuration{Epoch: 1, Voters: w.founding.Voters()}),
		hashes: map[prdt.Slot]uint64{}, duties: map[uint64]bool{}, pulses: map[prdt.Member]prdt.Pulse{}, folders: map[prdt.Member][]prdt.EpochNumber{},
		promises: map[promise]bool{}, slots: map[uint64]prdt.Slot{}, membership: w.founding, leaders: map[prdt.Round]prdt.Member{},
	}
}

func (r *referee) votes(b prdt.Ballot, m prdt.Member) prdt.Spans[prdt.Slot] {
	return spans(r.log.AppendVotes(nil, b, m), b, m)
}

func spans(votes []prdt.Vote, b prdt.Ballot, m prdt.Member) (set prdt.Spans[prdt.Slot]) {
	for _, v := range votes {
		if v.Ballot == b && v.Member == m {
			set = set.Add(v.Slots)
		}
	}
	return set
}

func covers(set prdt.Spans[prdt.Slot], span prdt.Span[prdt.Slot]) bool {
	return slices.ContainsFunc(set, func(s prdt.Span[prdt.Slot]) bool { return s.First <= span.First && span.Last <= s.Last })
}

// durable takes the votes and the promise in a synced record as actions of its member.
func (r *referee) durable(m prdt.Member, record *wire.Record) {
	for _, v := range record.Votes {
		known := r.votes(v.Ballot, v.Member)
		if covers(known, v.Slots) {
			continue
		}
		for s := v.Slots.First; s <= v.Slots.Last; s++ {
			if !known.Has(s) {
				vote, enabled := r.log.Vote(m, v.Ballot, prdt.Span[prdt.Slot]{First: s, Last: s})
				if !enabled || v.Member != m {
					r.w.failf("%v synced a vote of %v in %v slot %d that is not an enabled action", m, v.Member, v.Ballot, s)
				}
				r.log.Merge(vote)
			}
		}
	}
	for _, p := range record.Promises {
		if named := r.folders[m]; r.w.member(m).since != latestThrough(named, p.Ballot.Epoch) {
			r.w.failf("%v promised %v, in an epoch that belongs to another of its folders", m, p.Ballot)
		}
		r.promises[promise{p.Ballot, m}] = true
		if !slices.Contains(r.ballots, p.Ballot) {
			r.ballots = append(r.ballots, p.Ballot)
		}
	}
	r.log.Merge(delta{Promises: record.Promises})
	r.admitJoiners()
}

// latestThrough returns the last of some ascending epochs that is not after one, or zero.
func latestThrough(epochs []prdt.EpochNumber, through prdt.EpochNumber) (latest prdt.EpochNumber) {
	for _, e := range epochs {
		if e <= through {
			latest = e
		}
	}
	return latest
}

// proposed checks that each proposal is a known one, or an action of the member that emits it.
func (r *referee) proposed(m prdt.Member, proposals []prdt.Proposal[wire.Batch]) {
	for _, p := range proposals {
		if known, found := r.log.Proposal(p.Ballot, p.Slot); found {
			if !sameBatch(known.Value, p.Value) {
				r.w.failf("ballot %v has two proposals for slot %d", p.Ballot, p.Slot)
			}
			continue
		}
		if !r.mayPropose(m, p) {
			r.w.failf("%v proposed in %v slot %d, which no quorum's promises enable", m, p.Ballot, p.Slot)
		}
		r.log.Merge(delta{Proposals: []prdt.Proposal[wire.Batch]{p}})
	}
}

func (r *referee) mayPropose(m prdt.Member, p prdt.Proposal[wire.Batch]) bool {
	promisers := r.log.Promisers(p.Ballot, p.Slot)
	for subset := 1<<len(promisers) - 1; subset > 0; subset-- {
		var quorum prdt.Members
		for i, promiser := range promisers {
			if subset>>i&1 == 1 {
				quorum = append(quorum, promiser)
			}
		}
		if d, enabled := r.log.Propose(m, p.Ballot, p.Slot, quorum, p.Entry); enabled && sameBatch(d.Proposals[0].Value, p.Value) {
			if r.log.LastInherited(p.Ballot, quorum) >= p.Slot {
				r.w.reached["slot proposed again"]++
			}
			return true
		}
	}
	return false
}

func sameBatch(a, b wire.Batch) bool {
	return slices.EqualFunc(a, b, func(x, y wire.Request) bool { return command(x) == command(y) && x.LowestOpen == y.LowestOpen })
}

// sent checks that a message tells only of what is synced, and that a promise in it is whole.
func (r *referee) sent(m prdt.Member, message *wire.Message) {
	r.proposed(m, message.Proposals)
	for _, v := range message.Votes {
		if !covers(r.votes(v.Ballot, v.Member), v.Slots) {
			r.w.failf("%v sent a vote that is not synced: %+v", m, v)
		}
	}
	if b := message.Beat; b != nil && b.State.Promised != (prdt.Ballot{}) && !r.promises[promise{b.State.Promised, m}] {
		r.w.failf("%v told of ballot %v before it was synced", m, b.State.Promised)
	}
	if b := message.Beat; b != nil {
		r.pulses[m] = b.Pulse
	}
	if r.w.member(m).oldCopy != nil && (message.Ack != nil || message.Question != nil || len(message.Promises)+len(message.Requests) > 0) {
		r.w.failf("%v takes part, though each peer knows that it is an old copy: %s", m, describe(message))
	}
	if message.Want != 0 {
		r.w.reached["catch-up"]++
	}
	for _, p := range message.Promises {
		if p.Member != m || !r.promises[promise{p.Ballot, m}] || p.Floor > r.log.Decided() {
			r.w.failf("%v sent a promise that is not synced, or whose floor is not decided: %+v", m, p)
		}
		for _, b := range r.ballots {
			if b.Epoch < r.w.member(m).since { // These votes were lost with a folder, and their epochs are over.
				continue
			}
			for _, span := range r.votes(b, m).Above(p.Floor) {
				if !covers(spans(message.Votes, b, m), span) {
					r.w.failf("%v promised %v without its votes in %v slots %v", m, p.Ballot, b, span)
				}
			}
		}
	}
	r.log.Merge(delta{Promises: message.Promises})
}

// applied checks a slot that a member has applied.
func (r *referee) applied(m *member, d core.Decided, fresh []wire.Request) {
	w := r.w
	if d.Slot > r.log.Decided() || !sameBatch(r.log.Decision(d.Slot).Value, d.Batch) {
		w.failf("%v applied in slot %d what the synced votes do not decide", m.id, d.Slot)
	}
	if d.Slot <= r.frontier {
		for _, request := range fresh {
			if first := r.slots[command(request)]; first != d.Slot {
				w.failf("%v applied command %d in slot %d, and another member in slot %d", m.id, command(request), d.Slot, first)
			}
		}
		return
	}
	r.frontier++
	for _, request := range fresh {
		if first, twice := r.slots[command(request)]; twice {
			w.failf("command %d was applied in slots %d and %d", command(request), first, d.Slot)
		}
		r.slots[command(request)] = d.Slot
		if !r.duties[command(request)] {
			r.served++
		}
	}
	w.reached["repeated request skipped"] += len(d.Batch) - len(fresh)
	if len(d.Batch) == 0 {
		w.reached["gap filled"]++
	}
}

// audit compares a member's state with what any member, itself included, had at the same slot.
func (r *referee) audit(m *member) {
	slot, hash := m.applied(), m.replica.Hash()
	if r.w.trace != nil {
		r.w.logf("%v has the hash %x at slot %d", m.id, hash, slot)
	}
	if known, found := r.hashes[slot]; found && known != hash {
		r.w.failf("%v has the hash %x at slot %d, where it was %x before", m.id, hash, slot, known)
	}
	r.hashes[slot] = hash
}

// admitJoiners starts each member whose addition is decided. Nobody need have applied that
// yet: doing so takes a leader, whose election may need the joiner.
func (r *referee) admitJoiners() {
	for w := r.w; r.admitted < r.log.Decided(); {
		r.admitted++
		next := r.log.Decision(r.admitted).Value.Next()
		if next == nil {
			continue
		}
		w.reached["membership change"]++
		for _, p := range next.Peers {
			if p.Since == next.Epoch {
				r.folders[p.ID] = append(r.folders[p.ID], p.Since)
			}
			if _, old := r.membership.Peer(p.ID); !old {
				w.after(w.upTo(heartbeat), func() { w.add(p.ID, wire.Membership{}) })
			}
		}
		r.membership = *next
	}
}

// leads checks what a member tells its clients of leaders and terms.
func (r *referee) leads(m *member) {
	leader, term := m.core.Leader()
	if term < max(m.term, 1) {
		r.w.failf("the term of %v fell from %d to %d", m.id, m.term, term)
	}
	m.term = term
	if leader == 0 {
		return
	}
	if known := r.leaders[term]; known == 0 {
		r.w.reached["election"]++
	} else if known != leader {
		r.w.failf("%v and %v both led in term %d", known, leader, term)
	}
	r.leaders[term] = leader
}
