package nemesis

import (
	"errors"
	"slices"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

type members = []*cluster.Member

// A kind of fault strikes a cluster whose members come in random order, the
// victim first. It returns what undoes it.
type kind struct {
	name string
	// minSize leaves out the clusters in which it would equal another kind.
	minSize int
	strike  func(n *Nemesis, order members) (undo func() error)
}

var kinds = []kind{
	{"kill -9", 3, func(_ *Nemesis, order members) func() error { return kill(order[0]) }},
	{"kill -9 of all", 3, func(_ *Nemesis, order members) func() error { return kill(order...) }},
	{"SIGSTOP", 3, func(_ *Nemesis, order members) func() error {
		order[0].Pause()
		return func() error { order[0].Resume(); return nil }
	}},
	{"isolation", 3, partition(func(_ *Nemesis, from, to int) bool { return from == 0 || to == 0 })},
	// The others lose a leader long before it gives up, and only its read lease holds them back.
	{"isolation with closed connections", 3, func(n *Nemesis, order members) func() error {
		admit := n.cluster.Network.Reject(order[0])
		n.rejected[order[0]]++
		return func() error { admit(); n.rejected[order[0]]--; return nil }
	}},
	{"one way, outward", 3, partition(func(_ *Nemesis, from, _ int) bool { return from == 0 })},
	{"one way, inward", 3, partition(func(_ *Nemesis, _, to int) bool { return to == 0 })},
	{"minority of two", 5, partition(func(_ *Nemesis, from, to int) bool { return from < 2 != (to < 2) })},
	// Two halves reach each other only through the member in the middle.
	{"bridge", 3, partition(func(n *Nemesis, from, to int) bool {
		middle := len(n.cluster.Members) / 2
		return (from-middle)*(to-middle) < 0
	})},
	{"chain", 5, partition(func(_ *Nemesis, from, to int) bool { return from > to+1 || to > from+1 })},
	{"random links", 3, partition(func(n *Nemesis, from, to int) bool { return from == 0 && to == 1 || n.rand.IntN(3) == 0 })},
}

// kill's undo does not wait for the members to serve, so the next fault may find
// them recovering.
func kill(victims ...*cluster.Member) func() error {
	cluster.Kill(victims...)
	return func() (err error) {
		for _, m := range victims {
			if m.Process() == nil {
				err = errors.Join(err, m.Launch())
			}
		}
		return err
	}
}

// A link is one direction between two members.
type link struct{ from, to *cluster.Member }

// partition cuts the links for which cuts is true, by the members' places in the order.
func partition(cuts func(n *Nemesis, from, to int) bool) func(*Nemesis, members) func() error {
	return func(n *Nemesis, order members) func() error {
		var links []link
		for i, from := range order {
			for j, to := range order {
				if i != j && cuts(n, i, j) {
					links = append(links, link{from, to})
					n.cuts[link{from, to}]++
					n.cluster.Network.Link(from, to).Cut()
				}
			}
		}
		return func() error {
			for _, l := range links {
				if n.cuts[l]--; n.cuts[l] == 0 {
					n.cluster.Network.Link(l.from, l.to).Mend()
				}
			}
			return nil
		}
	}
}

// majorityCanTalk reports whether a majority is up, and all of it connected both ways.
func (n *Nemesis) majorityCanTalk() bool {
	var grow func(group, others members) bool
	grow = func(group, others members) bool {
		for i, m := range others {
			apart := func(o *cluster.Member) bool { return n.cuts[link{m, o}]+n.cuts[link{o, m}] > 0 }
			if m.Up() && n.rejected[m] == 0 && !slices.ContainsFunc(group, apart) && grow(append(group, m), others[i+1:]) {
				return true
			}
		}
		return len(group) > len(n.cluster.Members)/2
	}
	return grow(nil, n.cluster.Members)
}
