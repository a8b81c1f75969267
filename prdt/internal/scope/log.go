package scope

import (
	"fmt"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// Pipelined is the knowledge of the log's scopes.
type Pipelined = prdt.PipelinedLog[string]

// Command is what their slots hold.
type Command = prdt.Command[string]

// Pipeline is the scope of a PipelinedLog.
type Pipeline struct {
	First prdt.Group
	Terms []Term
	// Late lets a member promise a ballot after it has voted in that ballot or a higher one.
	Late bool
	// Repeat lets a member promise a ballot more than once, with different floors.
	Repeat bool
	// Orderly keeps random runs from drowning in promises. As in a server, a member promises only
	// ballots whose leader stands and whose epoch it has reached, with a floor that it knows is decided.
	Orderly bool
	// Wild is as in Contest.
	Wild bool
}

// Term is one ballot of a Pipeline.
type Term struct {
	Ballot prdt.Ballot
	// Members may promise and vote in the ballot, whether or not they are voters of its epoch.
	Members  prdt.Members
	Slots    prdt.Span[prdt.Slot]
	Commands []Command
	// MaxFloor is the highest floor of a promise. Any floor is allowed up to it, decided or not.
	MaxFloor prdt.Slot
}

// Commands returns commands that are not stops.
func Commands(values ...string) []Command {
	var commands []Command
	for _, v := range values {
		commands = append(commands, Command{Value: v})
	}
	return commands
}

// Everyone returns all who take part in the pipeline.
func (p Pipeline) Everyone() prdt.Members {
	all := p.First.Members
	for _, t := range p.Terms {
		all = prdt.RosterOf(append(all[:len(all):len(all)], t.Members...)...).Members()
	}
	return all
}

// Log is the protocol in the pipeline's scope. Votes and proposals travel singly, promises whole.
func Log(p Pipeline) check.Protocol[Pipelined, prdt.Sequence[Command]] {
	var actions []check.Action[Pipelined]
	for _, t := range p.Terms {
		for _, me := range t.Members {
			for floor := range t.MaxFloor + 1 {
				actions = append(actions, p.promise(me, t.Ballot, floor))
			}
			for s := t.Slots.First; s <= t.Slots.Last; s++ {
				at := prdt.Position{Ballot: t.Ballot, Slot: s}
				for _, q := range Subsets(t.Members) {
					if p.Wild || me == t.Ballot.Leader && (t.Ballot.Epoch > 0 && len(q) <= 2 || p.First.Elects(q)) {
						for _, own := range t.Commands {
							actions = append(actions, p.propose(me, at, q, own))
						}
					}
				}
				actions = append(actions, vote(me, at))
			}
		}
	}
	return check.Protocol[Pipelined, prdt.Sequence[Command]]{
		Name: "PipelinedLog", Members: p.Everyone(), Actions: actions, Pieces: pieces,
		Decision:      func(l Pipelined) prdt.Sequence[Command] { return l.Decision(p.First) },
		DecisionReads: func(l Pipelined) Pipelined { return Pipelined{Instances: l.Instances} },
		Values:        func(d prdt.Sequence[Command]) []string { return valuesOf(d...) },
	}
}

func (p Pipeline) promise(me prdt.Member, b prdt.Ballot, floor prdt.Slot) check.Action[Pipelined] {
	a := check.Action[Pipelined]{
		By: me, Name: fmt.Sprintf("promise(%v, floor %d)", b, floor),
		Do: func(l Pipelined) prdt.Step[Pipelined] {
			isLate := false
			for at, in := range l.Instances {
				isLate = isLate || !at.Ballot.Less(b) && in.Votes.HasVoted(me)
			}
			return l.Promise(me, b, floor).If(inScope, (p.Late || !isLate) && (p.Repeat || !l.Elections[b].HasVoted(me)))
		},
		Reads: filter{
			promise:  func(of prdt.Ballot, by prdt.Member) bool { return of == b && by == me },
			proposal: func(at prdt.Position) bool { return at.Slot > floor && at.Ballot.Less(b) },
			vote:     func(_ prdt.Position, by prdt.Member) bool { return by == me },
		}.apply,
	}
	if do := a.Do; p.Orderly {
		a.Reads, a.Do = nil, func(l Pipelined) prdt.Step[Pipelined] {
			stands := me == b.Leader || l.Elections[b].HasVoted(b.Leader)
			return do(l).If(inScope, stands && len(l.Group(p.First, b.Epoch).Members) > 0 && (floor == 0 || int(floor) <= len(l.Decision(p.First))))
		}
	}
	return a
}

func (p Pipeline) propose(me prdt.Member, here prdt.Position, q prdt.Members, own Command) check.Action[Pipelined] {
	sameSlot := func(at prdt.Position) bool { return at.Slot == here.Slot && !here.Ballot.Less(at.Ballot) }
	earlierEpoch := func(at prdt.Position) bool { return at.Ballot.Epoch < here.Ballot.Epoch }
	return check.Action[Pipelined]{
		By: me, Name: fmt.Sprintf("propose(%v, slot %d, %v, %v)", here.Ballot, here.Slot, q, own), Offers: own.String(),
		Do: func(l Pipelined) prdt.Step[Pipelined] { return l.Propose(p.First, me, here, q, own) },
		Reads: filter{
			promise:  func(of prdt.Ballot, by prdt.Member) bool { return of == here.Ballot && q.Has(by) },
			proposal: func(at prdt.Position) bool { return sameSlot(at) || earlierEpoch(at) },
			vote: func(at prdt.Position, by prdt.Member) bool {
				return sameSlot(at) && at != here && q.Has(by) || earlierEpoch(at)
			},
		}.apply,
	}
}

func vote(me prdt.Member, here prdt.Position) check.Action[Pipelined] {
	return check.Action[Pipelined]{
		By: me, Name: fmt.Sprintf("vote(%v, slot %d)", here.Ballot, here.Slot),
		Do: func(l Pipelined) prdt.Step[Pipelined] { return l.Vote(me, here) },
		Reads: filter{
			promise:  func(of prdt.Ballot, by prdt.Member) bool { return by == me && here.Ballot.Less(of) },
			proposal: func(at prdt.Position) bool { return at == here },
			vote:     func(prdt.Position, prdt.Member) bool { return false },
		}.apply,
	}
}

// pieces splits a vote from the proposal that its member keeps with it.
func pieces(delta Pipelined) []Pipelined {
	if len(delta.Elections) > 0 {
		return []Pipelined{delta}
	}
	var pieces []Pipelined
	for at, in := range delta.Instances {
		for _, part := range []prdt.Instance[string]{{Proposal: in.Proposal}, {Votes: in.Votes}} {
			if !isEmpty(part) {
				pieces = append(pieces, Pipelined{Instances: prdt.Map[prdt.Position, prdt.Instance[string]]{at: part}})
			}
		}
	}
	return pieces
}

func isEmpty(in prdt.Instance[string]) bool {
	return len(in.Votes) == 0 && in.Proposal == prdt.Decision[Command]{}
}

// filter keeps or drops each fact on its own, and so distributes over Merge.
type filter struct {
	promise  func(prdt.Ballot, prdt.Member) bool
	proposal func(prdt.Position) bool
	vote     func(prdt.Position, prdt.Member) bool
}

func (f filter) apply(l Pipelined) Pipelined {
	kept := Pipelined{Elections: prdt.Map[prdt.Ballot, prdt.Voting[prdt.Slot]]{}, Instances: prdt.Map[prdt.Position, prdt.Instance[string]]{}}
	for b, election := range l.Elections {
		if promises := votesBy(election, func(m prdt.Member) bool { return f.promise(b, m) }); len(promises) > 0 {
			kept.Elections[b] = promises
		}
	}
	for at, in := range l.Instances {
		part := prdt.Instance[string]{Votes: votesBy(in.Votes, func(m prdt.Member) bool { return f.vote(at, m) })}
		if f.proposal(at) {
			part.Proposal = in.Proposal
		}
		if !isEmpty(part) {
			kept.Instances[at] = part
		}
	}
	return kept
}

func votesBy[V comparable](votes prdt.Voting[V], keep func(prdt.Member) bool) (kept prdt.Voting[V]) {
	for cast := range votes {
		if keep(cast.By) {
			kept = kept.Merge(prdt.Voting[V]{cast: {}})
		}
	}
	return kept
}
