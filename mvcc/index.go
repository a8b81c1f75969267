package mvcc

import "github.com/quorate-db/quorate/mvcc/internal/keytree"

// item is a key as it stood at some revision.
type item struct {
	key []byte
	version
}

// keyTree holds the keys that are live at one revision. The writer overwrites a version in place,
// so a reader may find one that is newer than its view, and must then ask Pebble for the one it needs.
type keyTree struct{ keytree.Tree[version] }

// find returns the zero version for a key that is not live.
func (t *keyTree) find(key []byte) version {
	_, v, _ := t.Get(key)
	return v
}

func (t *keyTree) frozen() keyTree { return keyTree{t.Copy()} }

func (t *keyTree) walk(keys span, each func(item) error) (err error) {
	if keys.single() {
		if key, v, live := t.Get(keys.key); live {
			err = each(item{key, v})
		}
		return stopped(err)
	}
	for key, v := range t.From(keys.key) {
		if !keys.endsAfter(key) {
			break
		}
		if err = each(item{key, v}); err != nil {
			break
		}
	}
	return stopped(err)
}

// count counts a span of more than a single key.
func (t *keyTree) count(keys span) int64 {
	end := t.Len()
	if !keys.endless() {
		end = t.Rank(keys.end)
	}
	return int64(max(end-t.Rank(keys.key), 0))
}

// head is the newest state and its live keys. It belongs to the writer.
type head struct {
	state
	keys keyTree
}

// account adds a change whose prev is set to the totals, and fills in its size and garbage.
func (s *state) account(c *change) {
	c.size = sizeOf(c.key, c.value)
	s.written, s.garbage = s.written+c.size, s.garbage+c.prev.size
	if c.deleted() {
		s.garbage += c.size
	}
	c.garbage = s.garbage
}
