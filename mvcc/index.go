package mvcc

import (
	"sort"
	"sync/atomic"

	"github.com/tidwall/btree"
)

// slot is a key from its creation to its deletion. An overwrite changes the slot and not the
// tree, so only creations and deletions pay for the tree's copy-on-write. In return, a reader
// may find a version newer than its view, and must then ask Pebble for the one it needs.
type slot struct {
	key    string
	newest atomic.Pointer[version]
	hot    atomic.Pointer[hotValue]
}

// item is a key as it stood at some revision.
type item struct {
	key []byte
	*version
	slot *slot // nil if the item came from disk
}

// keyTree holds the keys that are live at one revision.
type keyTree struct{ *btree.Map[string, *slot] }

// treeDegree keeps the nodes that a creation copies small.
const treeDegree = 16

func newKeyTree() keyTree { return keyTree{btree.NewMap[string, *slot](treeDegree)} }

func (t keyTree) find(key []byte) *slot {
	s, _ := t.Get(asString(key))
	return s
}

func (t keyTree) walk(keys span, each func(*slot) error) (err error) {
	if keys.single() {
		if s := t.find(keys.key); s != nil {
			err = each(s)
		}
		return stopped(err)
	}
	t.Ascend(asString(keys.key), func(key string, s *slot) bool {
		if !keys.endsAfter(asBytes(key)) {
			return false
		}
		err = each(s)
		return err == nil
	})
	return stopped(err)
}

// count counts a span of more than a single key from the tree's subtree counts.
func (t keyTree) count(keys span) int64 {
	end := t.Len()
	if !keys.endless() {
		end = t.rank(keys.end)
	}
	return int64(max(end-t.rank(keys.key), 0))
}

// rank returns the number of keys below key.
func (t keyTree) rank(key []byte) int {
	return sort.Search(t.Len(), func(i int) bool {
		at, _, _ := t.GetAt(i)
		return at >= asString(key)
	})
}

// head is the newest state and its live keys. It belongs to the writer.
type head struct {
	state
	keys     keyTree
	reshaped bool // keys were created or deleted since the last copy of the tree
}

// record enters a change of the key that lives in s, which is nil if the key is not live.
// It fills in the change's size and links.
func (h *head) record(c *change, s *slot) {
	c.size = sizeOf(c.key, c.value)
	h.written += c.size
	if s != nil {
		prev := s.newest.Load()
		c.prev, c.prevSize = prev.at, prev.size
		h.garbage += prev.size
	}
	if c.deleted() {
		h.garbage += c.size
		h.keys.Delete(asString(c.key))
	} else {
		if s == nil {
			s = &slot{key: string(c.key)}
			h.keys.Set(s.key, s)
		}
		v := c.version
		s.newest.Store(&v)
	}
	c.garbage = h.garbage
	h.reshaped = h.reshaped || c.birth() != 0
}
