package keytree

import (
	"bytes"
	"slices"
	"sync"
)

const (
	// maxEntries bounds the keys of a leaf and the children of a branch, and so what an insertion copies.
	maxEntries = 32
	// maxLeafBytes does the same for long keys.
	maxLeafBytes = 16 << 10
)

// node is a leaf, unless it has children.
type node[V any] struct {
	children []child[V]
	// epoch is that of the tree when it made the branch. It may change the branch until its next Copy.
	epoch uint64

	// A leaf's keys never change: an insertion or a deletion makes a new leaf.
	keys   []byte
	ends   []uint32   // of each key in keys
	mu     sync.Mutex // guards the elements of values, which the writer may read without it
	values []V
}

type child[V any] struct {
	// low is above all keys of the children before, and above none of this child. The first child's is unused.
	low   []byte
	count int
	*node[V]
}

func (n *node[V]) isLeaf() bool { return n.children == nil }

func (n *node[V]) entries() int { return len(n.children) + len(n.ends) }

func (n *node[V]) start(i int) uint32 {
	if i == 0 {
		return 0
	}
	return n.ends[i-1]
}

func (n *node[V]) key(i int) []byte { return n.keys[n.start(i):n.ends[i]:n.ends[i]] }

// search returns how many of a leaf's keys are below key, and whether the next one is key.
func (n *node[V]) search(key []byte) (i int, found bool) {
	for end := len(n.ends); i < end; {
		middle := (i + end) / 2
		switch order := bytes.Compare(n.key(middle), key); {
		case order == 0:
			return middle, true
		case order < 0:
			i = middle + 1
		default:
			end = middle
		}
	}
	return i, false
}

// route returns the child of a branch in which key belongs.
func (n *node[V]) route(key []byte) int {
	i := 1
	for end := len(n.children); i < end; {
		if middle := (i + end) / 2; bytes.Compare(n.children[middle].low, key) <= 0 {
			i = middle + 1
		} else {
			end = middle
		}
	}
	return i - 1
}

// part is a row of a leaf's entries.
type part[V any] struct {
	keys   []byte
	ends   []uint32
	start  uint32 // what ends count from
	values []V
}

func (n *node[V]) part(from, to int) part[V] {
	return part[V]{n.keys[n.start(from):n.start(to)], n.ends[from:to], n.start(from), n.values[from:to]}
}

// newLeaf copies parts into arrays with no room to spare.
func newLeaf[V any](parts ...part[V]) *node[V] {
	var entries, size int
	for _, p := range parts {
		entries, size = entries+len(p.ends), size+len(p.keys)
	}
	n := &node[V]{keys: make([]byte, 0, size), ends: make([]uint32, 0, entries), values: make([]V, 0, entries)}
	for _, p := range parts {
		for _, end := range p.ends {
			n.ends = append(n.ends, end-p.start+uint32(len(n.keys)))
		}
		n.keys, n.values = append(n.keys, p.keys...), append(n.values, p.values...)
	}
	return n
}

func newBranch[V any](epoch uint64, rows ...[]child[V]) *node[V] {
	return &node[V]{epoch: epoch, children: slices.Concat(rows...)}
}

func (n *node[V]) asChild(low []byte) child[V] {
	c := child[V]{low: low, count: len(n.ends), node: n}
	for i := range n.children {
		c.count += n.children[i].count
	}
	return c
}

func overfull(entries, keyBytes int) bool {
	return entries > maxEntries || entries > 1 && keyBytes > maxLeafBytes
}

// separator returns the shortest key that is above before and not above after.
func separator(before, after []byte) []byte {
	shared := 0
	for shared < len(before) && before[shared] == after[shared] {
		shared++
	}
	return bytes.Clone(after[:shared+1])
}

func (c child[V]) split(epoch uint64) (left, right child[V]) {
	half := c.entries() / 2
	if c.isLeaf() {
		return newLeaf(c.part(0, half)).asChild(c.low), newLeaf(c.part(half, c.entries())).asChild(separator(c.key(half-1), c.key(half)))
	}
	return newBranch(epoch, c.children[:half]).asChild(c.low), newBranch(epoch, c.children[half:]).asChild(c.children[half].low)
}

func (c child[V]) join(epoch uint64, right child[V]) child[V] {
	if c.isLeaf() {
		return newLeaf(c.part(0, c.entries()), right.part(0, right.entries())).asChild(c.low)
	}
	n := newBranch(epoch, c.children, right.children)
	n.children[len(c.children)].low = right.low
	return n.asChild(c.low)
}

// rebalance splits, drops or joins a child that has just changed. The tree must own the branch.
func (n *node[V]) rebalance(i int) {
	switch c := n.children[i]; {
	case overfull(c.entries(), len(c.keys)):
		left, right := c.split(n.epoch)
		n.children = slices.Replace(n.children, i, i+1, left, right)
	case c.count == 0:
		n.children = slices.Delete(n.children, i, i+1)
	case c.entries() < maxEntries/4 && len(n.children) > 1:
		i = max(i-1, 0)
		if left, right := n.children[i], n.children[i+1]; !overfull(left.entries()+right.entries(), len(left.keys)+len(right.keys)) {
			n.children = slices.Replace(n.children, i, i+2, left.join(n.epoch, right))
		}
	}
}
