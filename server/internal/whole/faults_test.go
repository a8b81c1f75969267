package whole

import (
	"context"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// A fault strikes a member, which is often the leader. Most last until the next heal.
type fault struct {
	name   string
	strike func(n *nemesis, m *machine)
}

var faults = []fault{
	{"one member ends", func(n *nemesis, m *machine) { m.end(n.ending()) }},
	{"several lose power", func(n *nemesis, m *machine) { n.cutPower(append(n.some(), m)) }},
	{"all lose power", func(n *nemesis, _ *machine) { n.cutPower(n.machines) }},
	{"a clean restart", func(_ *nemesis, m *machine) { m.stop(); m.start() }},
	{"an end within a write", func(n *nemesis, m *machine) { m.setTrap("", 1+n.dice.below(20), n.ending()) }},
	{"an end within a start", (*nemesis).endWithinStart},
	{"an end within a flush", (*nemesis).endWithinFlush},
	{"a member loses data", (*nemesis).loseData},
	{"a member goes back to an old copy", (*nemesis).goBack},
	{"a store is damaged", (*nemesis).damage},
	{"a member is replaced", (*nemesis).replace},
	{"a member falls behind", (*nemesis).fallBehind},
	{"a disk hangs", func(n *nemesis, m *machine) { m.hangsUntil.Store(int64(n.now() + n.dice.upTo(3*time.Second))) }},
	{"a member is isolated", func(n *nemesis, m *machine) { n.cut(m, n.machines, true, true) }},
	{"a member is cut off one way", func(n *nemesis, m *machine) { out := n.dice.oneIn(2); n.cut(m, n.machines, out, !out) }},
	{"some links are cut", func(n *nemesis, m *machine) { n.cut(m, n.some(), true, true) }},
	{"the cluster is split", (*nemesis).split},
	{"connections are reset", (*nemesis).reset},
	{"the network lags", func(n *nemesis, _ *machine) { n.lag.Store(int64(n.dice.upTo(300 * time.Millisecond))) }},
	{"a hand-over", (*nemesis).handOver},
}

// The nemesis causes faults, on the goroutine that runs the test.
type nemesis struct {
	*world
	// admins has a client of root's for each machine.
	admins map[*machine]*clientv3.Client
	// hurry makes the clients send a burst, so that a fault meets requests in flight.
	hurry func()
}

func (n *nemesis) run(count int) {
	seeds := n.dice
	for range count {
		n.dice = seeds.fork() // How one fault goes then does not change the next.
		f, m := pick(n.dice, faults...), pick(n.dice, n.machines...)
		if n.dice.oneIn(2) {
			m = n.leaderOr(m)
		}
		n.hurry()
		time.Sleep(n.dice.upTo(4*n.settings.delay + n.settings.sync))
		n.note("fault: %s, at %v", f.name, m)
		n.count("faults")
		f.strike(n, m)
		time.Sleep(n.dice.upTo(pick(n.dice, 100*time.Millisecond, time.Second, 3*time.Second)))
		if !n.dice.oneIn(3) {
			n.heal()
			time.Sleep(n.dice.upTo(2 * time.Second))
		}
	}
	n.calm()
}

// calm ends all faults, and waits until all members serve.
func (n *nemesis) calm() {
	for _, m := range n.machines {
		m.trap.Store(nil)
	}
	n.heal()
	for _, m := range n.machines {
		time.Sleep(time.Duration(m.hangsUntil.Load()) - n.now())
	}
	n.startAll()
}

func (n *nemesis) heal() {
	n.note("heal")
	n.network.Mend()
	n.lag.Store(0)
	for _, m := range n.machines {
		m.start()
	}
}

func (n *nemesis) ending() ending { return pick(n.dice, powerCut, powerCut, killed) }

func (n *nemesis) some() []*machine {
	return slices.DeleteFunc(slices.Clone(n.machines), func(*machine) bool { return n.dice.oneIn(2) })
}

// ask makes a call whose failure does not matter.
func (n *nemesis) ask(m *machine, call func(context.Context, *clientv3.Client) error) bool {
	if !m.ready.Load() {
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), 300*time.Millisecond)
	defer cancel()
	return call(ctx, n.admins[m]) == nil
}

func (n *nemesis) status(m *machine) (status *clientv3.StatusResponse, answered bool) {
	answered = n.ask(m, func(ctx context.Context, c *clientv3.Client) (err error) {
		status, err = c.Status(ctx, m.clientURL())
		return err
	})
	return status, answered
}

func (n *nemesis) leaderOr(other *machine) *machine {
	for _, m := range n.machines {
		if s, answered := n.status(m); answered && s.Leader == s.Header.MemberId {
			return m
		}
	}
	return other
}

func (n *nemesis) handOver(m *machine) {
	if s, answered := n.status(m); answered {
		n.ask(n.leaderOr(m), func(ctx context.Context, c *clientv3.Client) error {
			return errorOf(c.MoveLeader(ctx, s.Header.MemberId))
		})
	}
}

// flush has a member write its store's files. It would not by itself, with so little data.
func (n *nemesis) flush(m *machine) {
	if n.ask(m, func(ctx context.Context, c *clientv3.Client) error { return errorOf(c.Defragment(ctx, m.clientURL())) }) {
		n.count("defragmentations")
	}
}

func (n *nemesis) cutPower(machines []*machine) {
	for _, m := range machines {
		m.end(powerCut)
	}
}

func (n *nemesis) endWithinStart(m *machine) {
	m.end(n.ending())
	m.stop()
	m.setTrap("", 1+n.dice.below(60), n.ending())
	m.start()
}

func (n *nemesis) endWithinFlush(m *machine) {
	m.setTrap("/store", 1+n.dice.below(40), n.ending())
	n.flush(m)
}

// cut makes black holes of a member's links to others. Half the time their connections break too.
func (n *nemesis) cut(m *machine, others []*machine, outward, inward bool) {
	reset := n.dice.oneIn(2)
	for _, other := range others {
		if outward {
			n.network.Cut(m.address, other.address)
		}
		if inward {
			n.network.Cut(other.address, m.address)
		}
		if reset {
			n.network.Reset(m.address, other.address)
		}
	}
}

func (n *nemesis) split(m *machine) {
	side := append(n.some(), m)
	rest := slices.DeleteFunc(slices.Clone(n.machines), func(m *machine) bool { return slices.Contains(side, m) })
	for _, m := range side {
		n.cut(m, rest, true, true)
	}
}

func (n *nemesis) reset(m *machine) {
	for range 1 + n.dice.below(5) {
		for _, other := range n.some() {
			n.network.Reset(m.address, other.address)
		}
		if n.dice.oneIn(2) {
			n.network.Reset(m.address, clientHost)
		}
		n.hurry()
		time.Sleep(n.dice.upTo(100 * time.Millisecond))
	}
}
