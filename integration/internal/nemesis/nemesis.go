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

const (
	maxAtOnce = 3
	// longWait is worth a look but is no failure, since the machine may be busy.
	longWait = 5 * time.Second
)

// Load is the clients that run during the faults.
type Load interface {
	// Hurry starts a burst of requests.
	Hurry()
	// AwaitWrite waits until a write that is sent from now on has succeeded.
	AwaitWrite(context.Context) error
}

// Config describes a run.
type Config struct {
	Seed uint64
	Load Load
	// ElectionTimeout is the cluster's. It sets how long faults last.
	ElectionTimeout time.Duration
	// Patience bounds each wait for progress.
	Patience time.Duration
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
	// These count the active faults that cut a link or reject a member.
	cuts     map[link]int
	rejected map[*cluster.Member]int
}

type fault struct {
	name string
	undo func() error
}

// New returns a nemesis for a cluster that is running.
func New(c *cluster.Cluster, config Config) *Nemesis {
	return &Nemesis{
		Counts: map[string]int{}, config: config, cluster: c,
		rand: rand.New(rand.NewPCG(config.Seed, 1)), cuts: map[link]int{}, rejected: map[*cluster.Member]int{},
	}
}

// Story lists what was done and when, to read beside the members' logs.
func (n *Nemesis) Story() string { return strings.Join(n.story, "\n") }

// Run causes a number of faults, and undoes them all.
func (n *Nemesis) Run(ctx context.Context, faults int) error {
	for faults > 0 || len(n.active) > 0 {
		hasRoom := len(n.active) < maxAtOnce && slices.ContainsFunc(n.cluster.Members, (*cluster.Member).Up)
		if faults > 0 && (len(n.active) == 0 || hasRoom && n.rand.IntN(5) < 2) {
			n.strike(ctx)
			faults--
		} else if err := n.undo(); err != nil {
			return err
		}
		if err := n.linger(ctx); err != nil {
			return err
		}
	}
	return n.awaitProgress(ctx)
}

func (n *Nemesis) strike(ctx context.Context) {
	k := n.draw()
	order := slices.Clone(n.cluster.Members)
	n.rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	leader := n.leader(ctx)
	victim := slices.Index(order, leader)
	if victim < 0 || n.rand.IntN(2) == 0 {
		victim = max(0, slices.IndexFunc(order, (*cluster.Member).Up))
	}
	order[0], order[victim] = order[victim], order[0]

	n.Counts["faults"]++
	n.Counts["faults: "+k.name]++
	if order[0] == leader {
		n.Counts["faults aimed at the leader"]++
	}
	if len(n.active) > 0 {
		n.Counts["faults on top of another"]++
	}
	name := k.name + ":"
	for _, m := range order {
		name += " " + m.Name
	}
	n.config.Load.Hurry()
	n.sleep(20 * time.Millisecond)
	n.tell(name)
	n.active = append(n.active, fault{name, k.strike(n, order)})
}

func (n *Nemesis) draw() kind {
	if len(n.deck) == 0 {
		n.deck = slices.DeleteFunc(slices.Clone(kinds), func(k kind) bool { return k.minSize > len(n.cluster.Members) })
	}
	return takeAny(n.rand, &n.deck)
}

func (n *Nemesis) undo() error {
	f := takeAny(n.rand, &n.active)
	n.config.Load.Hurry()
	n.tell("end of " + f.name)
	return f.undo()
}

// linger lets the cluster live with things as they are. One time in four it is
// brief, so that the next step finds an election or a recovery under way.
func (n *Nemesis) linger(ctx context.Context) error {
	if n.rand.IntN(4) == 0 {
		n.sleep(n.config.ElectionTimeout)
		return ctx.Err()
	}
	n.sleep(3 * n.config.ElectionTimeout)
	if !n.majorityCanTalk() {
		return ctx.Err()
	}
	if len(n.active) > 0 {
		n.Counts["times that progress was required during a fault"]++
	}
	return n.awaitProgress(ctx)
}

func (n *Nemesis) awaitProgress(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, n.config.Patience)
	defer cancel()
	began := time.Now()
	if err := n.config.Load.AwaitWrite(ctx); err != nil {
		return fmt.Errorf("a majority can talk, and makes no progress: %w", err)
	}
	if time.Since(began) > longWait {
		n.Counts[fmt.Sprint("waits for progress of over ", longWait)]++
	}
	return nil
}

// leader returns a member that is up and thinks that it leads, or nil.
func (n *Nemesis) leader(ctx context.Context) *cluster.Member {
	ctx, cancel := context.WithTimeout(ctx, n.config.ElectionTimeout)
	defer cancel()
	for _, m := range n.cluster.Members {
		if !m.Up() {
			continue
		}
		if status, err := m.Status(ctx); err == nil && status.Leader == status.Header.MemberId {
			return m
		}
	}
	return nil
}

// sleep waits for a random time up to limit.
func (n *Nemesis) sleep(limit time.Duration) { time.Sleep(time.Duration(n.rand.Int64N(int64(limit)))) }

func (n *Nemesis) tell(what string) {
	n.story = append(n.story, time.Now().Format("15:04:05.000 ")+what)
}

func takeAny[T any](r *rand.Rand, from *[]T) T {
	i := r.IntN(len(*from))
	taken := (*from)[i]
	*from = slices.Delete(*from, i, i+1)
	return taken
}
