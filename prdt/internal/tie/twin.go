package tie

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/internal/scope"
)

// twin is one member's knowledge in both forms. The composed one keeps the trimmed slots,
// because its decision starts from slot 1.
type twin struct {
	me       prdt.Member
	first    prdt.Group
	compact  *prdt.Log[string]
	composed trimmed
	// oldest is the first epoch whose voters the compact log still knows.
	oldest prdt.EpochNumber
}

func commandOf(e prdt.Entry[string]) scope.Command {
	return scope.Command{Value: e.Value, Next: prdt.RosterOf(e.Next...)}
}

// compose says what a compact delta means.
func compose(delta prdt.LogDelta[string]) (l scope.Pipelined) {
	learn := func(b prdt.Ballot, s prdt.Slot, in prdt.Instance[string]) {
		l.Instances = l.Instances.Merge(prdt.Map[prdt.Position, prdt.Instance[string]]{{Ballot: b, Slot: s}: in})
	}
	for _, p := range delta.Promises {
		l.Elections = l.Elections.Merge(prdt.Map[prdt.Ballot, prdt.Voting[prdt.Slot]]{p.Ballot: {{By: p.Member, For: p.Floor}: {}}})
	}
	for _, p := range delta.Proposals {
		learn(p.Ballot, p.Slot, prdt.Instance[string]{Proposal: prdt.Decided(commandOf(p.Entry))})
	}
	for _, v := range delta.Votes {
		for s := v.Slots.First; s <= v.Slots.Last; s++ {
			learn(v.Ballot, s, prdt.Instance[string]{Votes: prdt.Voting[bool]{{By: v.Member, For: true}: {}}})
		}
	}
	return l
}

func (t *twin) merge(delta prdt.LogDelta[string]) {
	t.compact.Merge(delta)
	t.composed.Pipelined = t.composed.Merge(compose(delta))
}

// raiseFloor drops, as the spec's "forgets" allows, the elections that hold nobody's highest promise.
func (t *twin) raiseFloor(floor prdt.Slot) {
	if floor <= t.composed.floor {
		return
	}
	kept := prdt.Map[prdt.Ballot, prdt.Voting[prdt.Slot]]{}
	for b, election := range t.composed.Elections {
		for promise := range election {
			if t.promised(promise.By) == b {
				kept[b] = election
			}
		}
	}
	t.composed.floor, t.composed.Elections = floor, kept
}

func (t *twin) trim(floor prdt.Slot) {
	t.compact.Trim(floor)
	t.raiseFloor(floor)
}

// skip installs a snapshot of all that another member has decided.
func (t *twin) skip(from *twin) {
	floor, next := from.compact.Decided(), from.compact.Configuration()
	if floor > t.compact.Decided() {
		t.oldest = next.Epoch
	}
	t.compact.Skip(floor, next)
	below := maps.Clone(from.composed.Instances)
	maps.DeleteFunc(below, func(at prdt.Position, _ prdt.Instance[string]) bool { return at.Slot > floor })
	t.composed.Instances = t.composed.Instances.Merge(below)
	t.raiseFloor(floor)
}

func (t *twin) promised(m prdt.Member) (highest prdt.Ballot) {
	for b, election := range t.composed.Elections {
		if election.HasVoted(m) && highest.Less(b) {
			highest = b
		}
	}
	return highest
}

func differ[T any](what string, compact, composed T) error {
	if reflect.DeepEqual(compact, composed) {
		return nil
	}
	return fmt.Errorf("%s is %v in Log and %v in PipelinedLog", what, compact, composed)
}

// sameStep compares the outcome of an action, with empty maps counting as nil.
func sameStep(what string, compact prdt.LogDelta[string], enabled bool, composed scope.Pipelined, composedEnabled bool) error {
	if len(composed.Instances) == 0 {
		composed.Instances = nil
	}
	if enabled != composedEnabled || !enabled {
		return differ("whether "+what+" is enabled", enabled, composedEnabled)
	}
	return differ("the delta of "+what, compose(compact), composed)
}

func (t *twin) promise(b prdt.Ballot) (prdt.LogDelta[string], bool, error) {
	delta := t.compact.Promise(t.me, b)
	composed, enabled := t.composed.promise(t.me, b, prdt.Slot(len(t.composed.Decision(t.first)))).Delta()
	return delta, true, sameStep(fmt.Sprintf("promise(%v)", b), delta, true, composed, enabled)
}

func (t *twin) propose(at prdt.Position, quorum prdt.Members, own prdt.Entry[string]) (prdt.LogDelta[string], bool, error) {
	delta, enabled := t.compact.Propose(t.me, at.Ballot, at.Slot, quorum, own)
	composed, composedEnabled := t.composed.propose(t.first, t.me, at, quorum, commandOf(own)).If("knowsVoters", at.Ballot.Epoch >= t.oldest).Delta()
	return delta, enabled, sameStep(fmt.Sprintf("propose(%v, %v)", at, quorum), delta, enabled, composed, composedEnabled)
}

// vote holds a span to one composed vote for each slot. The proposals that those deltas repeat
// are in the journal of a server, and not in its delta.
func (t *twin) vote(b prdt.Ballot, slots prdt.Span[prdt.Slot]) (prdt.LogDelta[string], bool, error) {
	delta, enabled := t.compact.Vote(t.me, b, slots)
	composed, composedEnabled := scope.Pipelined{Instances: prdt.Map[prdt.Position, prdt.Instance[string]]{}}, slots.First <= slots.Last
	for s := slots.First; s <= slots.Last; s++ {
		one, ok := t.composed.Vote(t.me, prdt.Position{Ballot: b, Slot: s}).If("isKept", s > t.composed.floor).Delta()
		for at, in := range one.Instances {
			composed.Instances[at] = prdt.Instance[string]{Votes: in.Votes}
		}
		composedEnabled = composedEnabled && ok
	}
	return delta, enabled, sameStep(fmt.Sprintf("vote(%v, %v)", b, slots), delta, enabled, composed, composedEnabled)
}

// compare holds the decision, and the knowledge above the floor, to the composed form.
func (t *twin) compare(members prdt.Members) error {
	decided, floor := t.composed.Decision(t.first), t.composed.floor
	if t.compact.Floor() != floor || int(t.compact.Decided()) != len(decided) {
		return differ("the span of decided slots", [2]prdt.Slot{t.compact.Floor(), t.compact.Decided()}, [2]prdt.Slot{floor, prdt.Slot(len(decided))})
	}
	var errs []error
	for s := floor + 1; s <= t.compact.Decided(); s++ {
		errs = append(errs, differ("a decided slot", prdt.Decided(commandOf(t.compact.Decision(s).Entry)), decided[s-1]))
	}
	now := t.compact.Configuration()
	errs = append(errs, differ("the current voters", now.Voters, t.composed.Group(t.first, now.Epoch).Members))
	for e := t.oldest; e <= now.Epoch+1; e++ {
		errs = append(errs, differ("an epoch's voters", t.compact.Voters(e), t.composed.Group(t.first, e).Members))
	}
	for _, m := range members {
		errs = append(errs, differ("a highest promise", t.compact.Promised(m), t.promised(m)))
	}
	var known prdt.LogDelta[string]
	above, ballots := prdt.Map[prdt.Position, prdt.Instance[string]]{}, prdt.Set[prdt.Ballot]{}
	for at, in := range t.composed.Instances {
		if at.Slot > floor {
			above[at] = in
		}
		if p, ok := t.compact.Proposal(at.Ballot, at.Slot); ok {
			known.Proposals = append(known.Proposals, p)
		}
		ballots[at.Ballot] = struct{}{}
	}
	for b := range ballots {
		known.Votes = t.compact.AppendVotes(known.Votes, b, members...)
	}
	if compact := compose(known).Instances; len(compact)+len(above) > 0 {
		errs = append(errs, differ("the knowledge above the floor", compact, above))
	}
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return errs[i]
	}
	return nil
}
