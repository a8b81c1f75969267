package nemesis

import (
	"context"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// A link is one direction between two members.
type link struct{ from, to *cluster.Member }

// partition cuts the links for which cuts is true, by the members' places in the order.
func partition(cuts func(n *Nemesis, from, to int) bool) strike {
	return func(_ context.Context, n *Nemesis, order members) (func(), error) {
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
		return func() {
			for _, l := range links {
				if n.cuts[l]--; n.cuts[l] == 0 {
					n.cluster.Network.Link(l.from, l.to).Mend()
				}
			}
		}, nil
	}
}

// reject makes the others lose a leader long before it gives up. Only its read lease holds them back.
func reject(_ context.Context, n *Nemesis, order members) (func(), error) {
	admit := n.cluster.Network.Reject(order[0])
	n.rejected[order[0]]++
	return func() { admit(); n.rejected[order[0]]-- }, nil
}

// connected reports whether two members are up and reach each other both ways.
func (n *Nemesis) connected(a, b *cluster.Member) bool {
	return a.Up() && b.Up() && n.rejected[a]+n.rejected[b]+n.cuts[link{a, b}]+n.cuts[link{b, a}] == 0
}
