package nemesis

import (
	"context"
	"slices"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

type members = []*cluster.Member

// A strike hits a cluster whose members come in random order, the victim first.
// It returns what undoes it.
type strike func(ctx context.Context, n *Nemesis, order members) (undo func(), err error)

// A kind of fault strikes only a victim that fits it at the moment.
type kind struct {
	name   string
	fits   func(n *Nemesis, victim *cluster.Member) bool
	strike strike
}

// kinds has those twice that start no process, which is most of what a fault costs.
var kinds = slices.Concat(disruptions, disruptions, restarts)

var disruptions = []kind{
	{"SIGSTOP", always, func(_ context.Context, _ *Nemesis, order members) (func(), error) {
		order[0].Pause()
		return order[0].Resume, nil
	}},

	{"isolation", always, partition(func(_ *Nemesis, from, to int) bool { return from == 0 || to == 0 })},
	{"isolation with closed connections", always, reject},
	{"one way, outward", always, partition(func(_ *Nemesis, from, _ int) bool { return from == 0 })},
	{"one way, inward", always, partition(func(_ *Nemesis, _, to int) bool { return to == 0 })},
	{"minority of two", ofFive, partition(func(_ *Nemesis, from, to int) bool { return from < 2 != (to < 2) })},
	// Two halves reach each other only through the member in the middle.
	{"bridge", always, partition(func(n *Nemesis, from, to int) bool {
		middle := len(n.cluster.Members) / 2
		return (from-middle)*(to-middle) < 0
	})},
	{"chain", ofFive, partition(func(_ *Nemesis, from, to int) bool { return from > to+1 || to > from+1 })},
	{"random links", always, partition(func(n *Nemesis, from, to int) bool { return from == 0 && to == 1 || n.rand.IntN(3) == 0 })},

	{"move-leader", mayLead, moveLeader},
}

var restarts = []kind{
	{"kill -9", always, func(_ context.Context, n *Nemesis, order members) (func(), error) { return n.kill(order[0]), nil }},
	{"kill -9 of all", always, func(_ context.Context, n *Nemesis, order members) (func(), error) { return n.kill(order...), nil }},
	{"removal and return", mayLeave, remove},
	{"left behind the others' logs", (*Nemesis).serving, leaveBehind},

	{"wiped folder", mayRepair, wipe},
	{"wiped folder at level 1", func(n *Nemesis, m *cluster.Member) bool { return !n.level2 && mayLeave(n, m) }, wipeAndReplace},
	{"damaged journal", mayRepair, damageJournal},
	{"damaged store", mayRepair, damageStore},
	{"damaged store while running", mayRepair, damageRunningStore},
	{"old copy of the folder", func(n *Nemesis, m *cluster.Member) bool { return n.calm() && mayRepair(n, m) }, restoreOldCopy},
}

// upgrading is not among the kinds, since it must come once for each member.
var upgrading = kind{"upgrade", mayUpgrade, upgrade}

func always(*Nemesis, *cluster.Member) bool { return true }

// ofFive leaves out the clusters in which a kind would equal another.
func ofFive(n *Nemesis, _ *cluster.Member) bool { return len(n.cluster.Members) >= 5 }

func nothingToUndo() {}
