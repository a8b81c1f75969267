package mvcc

import (
	"bytes"
	"cmp"
	"math/rand/v2"
)

// watchIndex finds the watches of a key in time that follows their number.
// The zero value is empty.
type watchIndex struct {
	// Watches of the same span share a topic.
	byKey  map[string]*topic
	ranges *topic // the root of a treap
}

// topic is the watches of one span. Those of ranges are the nodes of an interval tree: a
// treap in order of span, in which each node knows how far its subtree reaches.
type topic struct {
	keys    span
	watches []*watch
	places  map[*watch]int // in watches

	left, right *topic
	priority    uint64
	furthest    span // the one of the subtree that ends last
}

func (x *watchIndex) add(w *watch) {
	t := x.find(w.keys)
	if t == nil {
		t = &topic{keys: w.keys, places: map[*watch]int{}, priority: rand.Uint64(), furthest: w.keys}
		if w.keys.single() {
			if x.byKey == nil {
				x.byKey = map[string]*topic{}
			}
			x.byKey[asString(w.keys.key)] = t
		} else {
			below, above := x.ranges.split(w.keys)
			x.ranges = below.join(t).join(above)
		}
	}
	t.places[w], t.watches = len(t.watches), append(t.watches, w)
}

func (x *watchIndex) remove(w *watch) {
	t := x.find(w.keys)
	place, last := t.places[w], len(t.watches)-1
	t.watches[place], t.places[t.watches[last]] = t.watches[last], place
	t.watches[last], t.watches = nil, t.watches[:last]
	delete(t.places, w)
	switch {
	case last > 0:
	case w.keys.single():
		delete(x.byKey, asString(w.keys.key))
	default:
		below, above := x.ranges.split(w.keys)
		x.ranges = below.join(above)
	}
}

func (x *watchIndex) find(keys span) *topic {
	if keys.single() {
		return x.byKey[asString(keys.key)]
	}
	for t := x.ranges; t != nil; {
		switch order := compareSpans(keys, t.keys); {
		case order < 0:
			t = t.left
		case order > 0:
			t = t.right
		default:
			return t
		}
	}
	return nil
}

// match gives each the watches whose span has key.
func (x *watchIndex) match(key []byte, each func(*watch)) {
	if t := x.byKey[asString(key)]; t != nil {
		for _, w := range t.watches {
			each(w)
		}
	}
	x.ranges.match(key, each)
}

func (t *topic) match(key []byte, each func(*watch)) {
	for ; t != nil && t.furthest.endsAfter(key); t = t.right {
		t.left.match(key, each)
		if bytes.Compare(key, t.keys.key) < 0 {
			return
		}
		if t.keys.endsAfter(key) {
			for _, w := range t.watches {
				each(w)
			}
		}
	}
}

func compareSpans(a, b span) int {
	return cmp.Or(bytes.Compare(a.key, b.key), bytes.Compare(a.end, b.end))
}

// split returns the trees of the topics below and above keys, and drops the topic of keys.
func (t *topic) split(keys span) (below, above *topic) {
	if t == nil {
		return nil, nil
	}
	switch order := compareSpans(keys, t.keys); {
	case order < 0:
		below, t.left = t.left.split(keys)
		return below, t.updated()
	case order > 0:
		t.right, above = t.right.split(keys)
		return t.updated(), above
	}
	return t.left, t.right
}

// join returns one tree of t's topics and those above them.
func (t *topic) join(above *topic) *topic {
	switch {
	case t == nil || above == nil:
		return cmp.Or(t, above)
	case t.priority > above.priority:
		t.right = t.right.join(above)
		return t.updated()
	}
	above.left = t.join(above.left)
	return above.updated()
}

func (t *topic) updated() *topic {
	t.furthest = t.keys
	for _, child := range [...]*topic{t.left, t.right} {
		if child != nil && !t.furthest.endless() && child.furthest.endsAfter(t.furthest.end) {
			t.furthest = child.furthest
		}
	}
	return t
}
