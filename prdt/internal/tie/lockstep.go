package tie

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/internal/scope"
)

// Reach says how far the runs of Lockstep have got, to show that they were worth taking.
type Reach struct{ Steps, Decided, Epochs, Inherited, Trims, Snapshots int }

// Lockstep takes seeded random runs of four members, in which each has a Log and a PipelinedLog.
// Actions are tried whether or not they are enabled. Deltas are lost, repeated and reordered,
// votes and proposals are relayed singly, and members trim their logs and install snapshots.
func Lockstep(seed uint64, runs, steps int) (reach Reach, err error) {
	for run := range uint64(runs) {
		if err := newCluster(seed+run, &reach).run(steps); err != nil {
			return reach, fmt.Errorf("seed %d, %w", seed+run, err)
		}
	}
	return reach, nil
}

type cluster struct {
	random  *rand.Rand
	members prdt.Members
	twins   []*twin
	sent    []prdt.LogDelta[string]
	ballots []prdt.Ballot
	decided prdt.Sequence[scope.Command]
	// loss is the chance that a delta misses a member at first.
	loss  float64
	reach *Reach
}

func newCluster(seed uint64, reach *Reach) *cluster {
	c := &cluster{random: rand.New(rand.NewPCG(seed, 0)), members: scope.Members(4), reach: reach, ballots: scope.Ballots(scope.A)}
	c.loss = 0.6 * c.random.Float64()
	first := prdt.Group{Members: scope.Members(3), Quorums: pickFrom(c.random, []prdt.Quorums{prdt.Majorities(), prdt.Majorities(), prdt.Flexible(1), prdt.Flexible(3)})}
	for _, me := range c.members {
		c.twins = append(c.twins, &twin{me: me, first: first, compact: prdt.NewLog[string](first.Quorums, 0, prdt.Configuration{Voters: first.Members})})
	}
	return c
}

func (c *cluster) run(steps int) error {
	for step := range steps {
		t := pickFrom(c.random, c.twins)
		if err := cmp.Or(c.step(t), t.compare(c.members), c.agree(t)); err != nil {
			return fmt.Errorf("step %d: %w", step, err)
		}
	}
	c.reach.Steps += steps
	c.reach.Decided += len(c.decided)
	c.reach.Epochs += int(c.twins[0].compact.Configuration().Epoch)
	return nil
}

func pickFrom[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

// recent picks the last element most often, but any now and then.
func recent[T any](random *rand.Rand, from []T, spread float64) T {
	return from[max(len(from)-1-int(spread*random.ExpFloat64()), 0)]
}

func (c *cluster) step(t *twin) error {
	b, decided := recent(c.random, c.ballots, 0.5), t.compact.Decided()
	slot := max(decided+pickFrom(c.random, []prdt.Slot{0, 1, 1, 1, 1, 2, 2, 3}), 1)
	switch n := c.random.IntN(100); {
	case n < 1 || n < 10 && b.Epoch < t.compact.Configuration().Epoch:
		b = prdt.Ballot{Epoch: t.compact.Configuration().Epoch, Round: b.Round + 1, Leader: t.me}
		c.ballots = append(c.ballots, b)
		return c.send(t)(t.promise(b))
	case n < 16:
		return c.send(t)(t.promise(b))
	case n < 50:
		return c.propose(t, prdt.Position{Ballot: b, Slot: slot})
	case n < 85:
		return c.send(t)(t.vote(b, prdt.Span[prdt.Slot]{First: slot, Last: slot + pickFrom(c.random, []prdt.Slot{0, 1, 1, 1, 1, 2, 2, 3}) - 1}))
	case n < 97 && len(c.sent) > 0:
		for range 3 {
			t.merge(c.fragment(recent(c.random, c.sent, 12)))
		}
	case n < 99:
		c.reach.Trims++
		t.trim(prdt.Slot(c.random.IntN(int(decided) + 1)))
	default:
		from := pickFrom(c.random, c.twins)
		if from.compact.Decided() > decided {
			c.reach.Snapshots++
		}
		t.skip(from)
	}
	return nil
}

func (c *cluster) propose(t *twin, at prdt.Position) error {
	if c.random.IntN(8) > 0 {
		t = c.twins[slices.Index(c.members, at.Ballot.Leader)]
	}
	quorum := t.compact.Promisers(at.Ballot, at.Slot)
	if c.random.IntN(3) == 0 {
		quorum = pickFrom(c.random, scope.Subsets(c.members))
	}
	own := prdt.Entry[string]{Value: fmt.Sprint("v", len(c.sent))}
	if c.random.IntN(6) == 0 {
		own.Next = pickFrom(c.random, scope.Subsets(c.members))
	}
	delta, enabled, err := t.propose(at, quorum, own)
	if enabled && delta.Proposals[0].Value != own.Value {
		c.reach.Inherited++
	}
	return c.send(t)(delta, enabled, err)
}

// send returns the function that takes the outcome of one of t's actions.
func (c *cluster) send(t *twin) func(prdt.LogDelta[string], bool, error) error {
	return func(delta prdt.LogDelta[string], enabled bool, err error) error {
		if !enabled || err != nil {
			return err
		}
		c.sent = append(c.sent, delta)
		for _, to := range c.twins {
			if to == t || c.random.Float64() >= c.loss {
				to.merge(delta)
				err = cmp.Or(err, to.compare(c.members))
			}
		}
		return err
	}
}

// fragment returns the delta, or one proposal or one slot's vote out of it.
func (c *cluster) fragment(delta prdt.LogDelta[string]) prdt.LogDelta[string] {
	switch n := c.random.IntN(4); {
	case n == 0 && len(delta.Proposals) > 0:
		return prdt.LogDelta[string]{Proposals: []prdt.Proposal[string]{pickFrom(c.random, delta.Proposals)}}
	case n == 1 && len(delta.Votes) > 0:
		v := pickFrom(c.random, delta.Votes)
		v.Slots.First += prdt.Slot(c.random.IntN(int(v.Slots.Last-v.Slots.First) + 1))
		v.Slots.Last = v.Slots.First
		return prdt.LogDelta[string]{Votes: []prdt.Vote{v}}
	}
	return delta
}

// agree holds a member's decision to the longest that anyone has reached.
func (c *cluster) agree(t *twin) error {
	decided := t.composed.Decision(t.first)
	if c.decided.Leq(decided) && decided.Leq(decided) {
		c.decided = decided
	} else if !decided.Leq(c.decided) {
		return fmt.Errorf("it has decided %v, and another member %v", decided, c.decided)
	}
	return nil
}
