package scope

import (
	"fmt"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/check"
)

// Leadership is the heartbeats of ballot 1.a, beside the election of a rival ballot.
type Leadership struct {
	Heartbeats prdt.Heartbeats[bool]
	Rival      prdt.Voting[bool]
	// Stale holds the beats that were sent after the rival was elected.
	Stale prdt.Set[prdt.Pulse]
}

// Merge merges each part.
func (l Leadership) Merge(other Leadership) Leadership { return prdt.MergeFields(l, other) }

// Confirmed is the domain of the heartbeats' decision.
type Confirmed prdt.Pulse

// Leq orders by pulse.
func (c Confirmed) Leq(later Confirmed) bool { return prdt.Pulse(c).Compare(prdt.Pulse(later)) <= 0 }

// Heartbeats lets a send three beats, the last after a restart, while a rival is elected. Its
// invariant is that no stale beat is confirmed. It is exact under sequential delivery, where a's
// knowledge shows whether the rival is elected. Members that are not honest hide their promises.
func Heartbeats(honest bool) check.Protocol[Leadership, Confirmed] {
	type K = Leadership
	members, ballots := Members(3), Ballots(A, C)
	var actions []check.Action[K]
	for _, pulse := range []prdt.Pulse{{Boot: 1, Count: 1}, {Boot: 1, Count: 2}, {Boot: 2, Count: 3}} {
		actions = append(actions, check.Action[K]{By: A, Name: fmt.Sprint("beat", pulse), Offers: fmt.Sprint(pulse), Do: func(k K) prdt.Step[K] {
			beat := k.Heartbeats.Beat(A, pulse.Boot, true)
			return prdt.Act(prdt.Require(inScope, beat.Pulse == pulse), func() (delta K) {
				delta.Heartbeats.MergeBeat(beat)
				if k.Rival.Decision(members, prdt.Majority).IsDecided() {
					delta.Stale = prdt.SetOf(pulse)
				}
				return delta
			})
		}})
	}
	for _, me := range members {
		actions = append(actions, check.Action[K]{By: me, Name: "promise(2.c)", Do: func(k K) prdt.Step[K] {
			return prdt.Lift(k.Rival.VoteFor(me, true), func(vote prdt.Voting[bool]) K { return K{Rival: vote} })
		}}, check.Action[K]{By: me, Name: "acknowledge(1.a)", Do: func(k K) prdt.Step[K] {
			promised := ballots[0]
			if honest && k.Rival.HasVoted(me) {
				promised = ballots[1]
			}
			ack, enabled := k.Heartbeats.Acknowledge(me, promised, ballots[0], 1)
			return prdt.Act(prdt.Require("mayAcknowledge", enabled), func() (delta K) {
				delta.Heartbeats.MergeAck(ack)
				return delta
			})
		}})
	}
	confirmed := func(k K) Confirmed {
		pulse, _ := k.Heartbeats.Confirmed(ballots[0], members, prdt.Majority)
		return Confirmed(pulse)
	}
	return check.Protocol[K, Confirmed]{
		Name: "Heartbeats", Members: members, Actions: actions, Decision: confirmed,
		Values: func(c Confirmed) []string {
			if c == (Confirmed{}) {
				return nil
			}
			return []string{fmt.Sprint(prdt.Pulse(c))}
		},
		Invariant: func(k K) error {
			if pulse := prdt.Pulse(confirmed(k)); k.Stale.Has(pulse) {
				return fmt.Errorf("beat %v is confirmed, though the rival was elected before it was sent", pulse)
			}
			return nil
		},
	}
}

// An acknowledgement names the newest beat, so a newer beat changes it. That is not stable, and
// need not be: the decision grows with any knowledge at all.
func safeHeartbeats() []Case {
	c := caseOf("3 members, 3 beats, a rival's election", Heartbeats(true)).quick()
	c.Options.Ignore = []check.Law{check.Stability}
	wired := c.under(wire)
	wired.Quick = false
	return []Case{c.under(sequential), wired}
}
