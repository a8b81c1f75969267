package nemesis

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

const maxAtOnce = 3

// Load is the clients that run during the faults.
type Load interface {
	// Hurry starts a burst of requests.
	Hurry()
}

// Config describes a run.
type Config struct {
	Seed uint64
	Load Load
	// ElectionTimeout is the cluster's. It sets how long faults last.
	ElectionTimeout time.Duration
	// Patience bounds each wait for progress.
	Patience time.Duration
	// Upgrade, if set, is the program to which members that run another change, one at a time.
	Upgrade string
}

// A Nemesis belongs to one cluster and one goroutine.
type Nemesis struct {
	// Counts says what was done, by a name that is fit to print.
	Counts map[string]int

	config  Config
	cluster *cluster.Cluster
	rand    *rand.Rand
	deck    []kind // those that are yet to come before any comes again
	active  []fault
	story   []string
	// These count the active faults that cut a link, reject a member or keep it down.
	cuts           map[link]int
	rejected, held map[*cluster.Member]int
	// recoveries holds the steps that are left for each member that is without its past.
	recoveries map[*cluster.Member][]step
	// leader led when the last fault began, and leaver is between its removal and its return. Both may be nil.
	leader, leaver *cluster.Member
	// level2 says that the cluster is known to be at level 2.
	level2 bool
}

type fault struct {
	name string
	undo func()
}

// New returns a nemesis for a cluster that is running.
func New(c *cluster.Cluster, config Config) *Nemesis {
	for _, m := range c.Members {
		m.Flags = append(m.Flags, "--initial-cluster-state=existing")
	}
	return &Nemesis{
		Counts: map[string]int{}, config: config, cluster: c, rand: rand.New(rand.NewPCG(config.Seed, 1)),
		cuts: map[link]int{}, rejected: map[*cluster.Member]int{}, held: map[*cluster.Member]int{}, recoveries: map[*cluster.Member][]step{},
	}
}

// Story lists what was done and when, to read beside the members' logs.
func (n *Nemesis) Story() string { return strings.Join(n.story, "\n") }

// Run causes a number of faults, undoes them all, and waits until every member serves.
func (n *Nemesis) Run(ctx context.Context, faults int) error {
	for faults > 0 || len(n.active) > 0 {
		hasRoom := len(n.active) < maxAtOnce && slices.ContainsFunc(n.cluster.Members, (*cluster.Member).Up)
		if faults > 0 && (len(n.active) == 0 || hasRoom && n.rand.IntN(5) < 2) {
			if err := n.strike(ctx); err != nil {
				return err
			}
			faults--
		} else {
			n.undo()
		}
		if err := n.linger(ctx); err != nil {
			return err
		}
	}
	if err := n.awaitRecoveries(ctx); err != nil {
		return err
	}
	return n.awaitProgress(ctx)
}

func (n *Nemesis) strike(ctx context.Context) error {
	n.survey(ctx)
	order := n.cluster.Others()
	n.rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	k := n.draw()
	victim := slices.Index(order, n.leader)
	if victim < 0 || n.rand.IntN(2) == 0 || !k.fits(n, n.leader) {
		victim = max(0, slices.IndexFunc(order, func(m *cluster.Member) bool { return m.Up() && k.fits(n, m) }))
	}
	order[0], order[victim] = order[victim], order[0]

	n.Counts["faults"]++
	n.Counts["faults: "+k.name]++
	if order[0] == n.leader {
		n.Counts["faults aimed at the leader"]++
	}
	if !n.calm() {
		n.Counts["faults on top of another, or of a recovery"]++
	}
	name := k.name + ":"
	for _, m := range order {
		name += " " + m.Name
	}
	n.config.Load.Hurry()
	time.Sleep(n.upTo(20 * time.Millisecond))
	n.tell(name)
	undo, err := k.strike(ctx, n, order)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	n.active = append(n.active, fault{name, undo})
	return nil
}

// survey learns what decides which faults fit.
func (n *Nemesis) survey(ctx context.Context) {
	ctx, cancel := n.briefly(ctx)
	defer cancel()
	n.leader = n.findLeader(ctx)
	n.level2 = n.level2 || n.atLevel2(ctx)
}

// draw returns a kind that fits some member. One that does not stays in the deck.
func (n *Nemesis) draw() kind {
	fits := func(k kind) bool {
		return slices.ContainsFunc(n.cluster.Members, func(m *cluster.Member) bool { return k.fits(n, m) })
	}
	if fits(upgrading) && n.rand.IntN(3) == 0 {
		return upgrading
	}
	for {
		if i := slices.IndexFunc(n.deck, fits); i >= 0 {
			k := n.deck[i]
			n.deck = slices.Delete(n.deck, i, i+1)
			return k
		}
		for _, i := range n.rand.Perm(len(kinds)) {
			n.deck = append(n.deck, kinds[i])
		}
	}
}

func (n *Nemesis) undo() {
	f := takeAny(n.rand, &n.active)
	n.config.Load.Hurry()
	n.tell("end of " + f.name)
	f.undo()
}

// linger lets the cluster live with things as they are. One time in four it awaits
// no progress, so that the next step finds an election or a recovery under way.
func (n *Nemesis) linger(ctx context.Context) error {
	if err := n.supervise(); err != nil {
		return err
	}
	required := n.rand.IntN(4) > 0 && n.majorityCanTalk()
	over := time.After(n.pause(required))
	attempt, cancel := n.briefly(ctx)
	_ = n.advance(attempt) // Other faults may hold it up.
	cancel()
	if <-over; !required {
		return ctx.Err()
	}
	if len(n.active) > 0 {
		n.Counts["times that progress was required during a fault"]++
	} else if err := n.awaitRecoveries(ctx); err != nil {
		return err
	}
	if err := n.awaitProgress(ctx); err != nil {
		return err
	}
	// A deposed leader's stale reads would show now.
	time.Sleep(n.upTo(n.config.ElectionTimeout / 5))
	return nil
}

// pause is mostly short before a wait for progress, which outlasts an election anyway.
func (n *Nemesis) pause(beforeWait bool) time.Duration {
	timeout := n.config.ElectionTimeout
	switch {
	case !beforeWait:
		return n.upTo(3 * timeout / 2)
	case len(n.active) > 0 && n.rand.IntN(5) == 0: // Every member notices the fault.
		return timeout + n.upTo(timeout/2)
	}
	return n.upTo(timeout / 5)
}

// briefly bounds a request that may find no answer.
func (n *Nemesis) briefly(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, n.config.ElectionTimeout)
}

func (n *Nemesis) upTo(limit time.Duration) time.Duration {
	return time.Duration(n.rand.Int64N(int64(limit)))
}

func (n *Nemesis) tell(what string) {
	n.story = append(n.story, time.Now().Format("15:04:05.000 ")+what)
}

func takeAny[T any](r *rand.Rand, from *[]T) T {
	i := r.IntN(len(*from))
	taken := (*from)[i]
	*from = slices.Delete(*from, i, i+1)
	return taken
}
