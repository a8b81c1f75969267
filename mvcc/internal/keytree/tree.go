package keytree

import (
	"iter"
	"slices"
)

// Tree is an ordered map. The zero value is empty.
type Tree[V any] struct {
	root  child[V]
	epoch uint64
}

// Len returns the number of keys.
func (t *Tree[V]) Len() int { return t.root.count }

// Copy returns a tree that may be read beside the writer of this one, and must not be changed.
// It takes constant time.
func (t *Tree[V]) Copy() Tree[V] {
	t.epoch++
	return Tree[V]{root: t.root}
}

// Get returns the tree's own copy of a key, and its value.
func (t *Tree[V]) Get(key []byte) (own []byte, value V, found bool) {
	if t.Len() == 0 {
		return nil, value, false
	}
	n := t.root.node
	for !n.isLeaf() {
		n = n.children[n.route(key)].node
	}
	i, found := n.search(key)
	if !found {
		return nil, value, false
	}
	n.mu.Lock()
	value = n.values[i]
	n.mu.Unlock()
	return n.key(i), value, true
}

// Rank returns the number of keys below key.
func (t *Tree[V]) Rank(key []byte) (below int) {
	if t.Len() == 0 {
		return 0
	}
	n := t.root.node
	for !n.isLeaf() {
		i := n.route(key)
		for _, c := range n.children[:i] {
			below += c.count
		}
		n = n.children[i].node
	}
	i, _ := n.search(key)
	return below + i
}

// From gives the keys from first on, in order. The tree's own writer must not change it meanwhile.
func (t *Tree[V]) From(first []byte) iter.Seq2[[]byte, V] {
	return func(yield func([]byte, V) bool) {
		if t.Len() > 0 {
			t.root.ascend(first, yield)
		}
	}
}

func (n *node[V]) ascend(first []byte, yield func([]byte, V) bool) bool {
	if !n.isLeaf() {
		for _, c := range n.children[n.route(first):] {
			if !c.ascend(first, yield) {
				return false
			}
			first = nil
		}
		return true
	}
	var values [maxEntries]V
	n.mu.Lock()
	copy(values[:], n.values)
	n.mu.Unlock()
	for i, _ := n.search(first); i < len(n.ends); i++ {
		if !yield(n.key(i), values[i]) {
			return false
		}
	}
	return true
}

// Set gives a key a value. It copies the key.
func (t *Tree[V]) Set(key []byte, value V) {
	t.edit(key, func(leaf *node[V], i int, found bool) *node[V] {
		if !found {
			entry := part[V]{keys: key, ends: []uint32{uint32(len(key))}, values: []V{value}}
			return newLeaf(leaf.part(0, i), entry, leaf.part(i, leaf.entries()))
		}
		leaf.mu.Lock()
		leaf.values[i] = value
		leaf.mu.Unlock()
		return leaf
	})
}

// Delete removes a key, if it is there.
func (t *Tree[V]) Delete(key []byte) {
	t.edit(key, func(leaf *node[V], i int, found bool) *node[V] {
		if !found {
			return leaf
		}
		return newLeaf(leaf.part(0, i), leaf.part(i+1, leaf.entries()))
	})
}

// A leafEdit is given the result of a search in a leaf, and returns the leaf to put in its place.
type leafEdit[V any] func(leaf *node[V], i int, found bool) *node[V]

func (t *Tree[V]) edit(key []byte, change leafEdit[V]) {
	if t.Len() == 0 {
		t.root.node = new(node[V])
	}
	t.root = t.edited(t.root, key, change)
	if overfull(t.root.entries(), len(t.root.keys)) {
		left, right := t.root.split(t.epoch)
		t.root.node = newBranch(t.epoch, []child[V]{left, right})
	}
	for len(t.root.children) == 1 {
		t.root = t.root.children[0]
	}
}

// edited copies the branches above a leaf only if its keys have changed, and the tree does not own them.
func (t *Tree[V]) edited(c child[V], key []byte, change leafEdit[V]) child[V] {
	if c.isLeaf() {
		i, found := c.search(key)
		return change(c.node, i, found).asChild(c.low)
	}
	i := c.route(key)
	below := t.edited(c.children[i], key, change)
	if added := below.count - c.children[i].count; added != 0 {
		if c.epoch != t.epoch {
			c.node = newBranch(t.epoch, c.children)
		}
		c.children[i], c.count = below, c.count+added
		c.rebalance(i)
	}
	return c
}

// Builder makes a tree of keys that come in ascending order, much faster than Set would.
type Builder[V any] struct {
	leaves []child[V]
	next   part[V]
}

// builtEntries leaves a built node room to grow.
const builtEntries = maxEntries * 3 / 4

// Add copies a key that is above all before it.
func (b *Builder[V]) Add(key []byte, value V) {
	p := &b.next
	p.keys, p.values = append(p.keys, key...), append(p.values, value)
	if p.ends = append(p.ends, uint32(len(p.keys))); len(p.ends) == builtEntries || len(p.keys) > maxLeafBytes {
		b.endLeaf()
	}
}

func (b *Builder[V]) endLeaf() {
	leaf := newLeaf(b.next).asChild(nil)
	if len(b.leaves) > 0 {
		last := b.leaves[len(b.leaves)-1]
		leaf.low = separator(last.key(last.count-1), leaf.key(0))
	}
	b.leaves = append(b.leaves, leaf)
	b.next = part[V]{keys: b.next.keys[:0], ends: b.next.ends[:0], values: b.next.values[:0]}
}

// Tree returns the tree of all that was added.
func (b *Builder[V]) Tree() Tree[V] {
	if len(b.next.ends) > 0 {
		b.endLeaf()
	}
	if len(b.leaves) == 0 {
		return Tree[V]{}
	}
	level := b.leaves
	for len(level) > 1 {
		var above []child[V]
		for row := range slices.Chunk(level, builtEntries) {
			above = append(above, newBranch(0, row).asChild(row[0].low))
		}
		level = above
	}
	return Tree[V]{root: level[0]}
}
