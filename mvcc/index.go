package mvcc

import "github.com/quorate-db/quorate/mvcc/internal/keytree"

// item is a key as it stood at some revision.
type item struct {
	key []byte
	version
}

// keyTree holds the keys that are live at one revision. The writer overwrites a version in place,
// so a reader may find one that is newer than its view, and must then ask Pebble for the one it needs.
type keyTree struct{ keytree.Tree[treeVersion] }

// treeVersion is a version without padding, since there is one for each key.
type treeVersion struct {
	rev, created    Revision
	number, address int64
	lease           LeaseID
	sub, size       uint32
}

func (v *version) forTree() treeVersion {
	return treeVersion{v.at.rev, v.created, v.number, v.address, v.lease, v.at.sub, uint32(v.size)}
}

func (v *treeVersion) version() version {
	return version{at: position{v.rev, v.sub}, created: v.created, number: v.number, lease: v.lease, size: int64(v.size), address: v.address}
}

// find returns the zero item for a key that is not live.
func (t *keyTree) find(key []byte) item {
	key, v, _ := t.Get(key)
	return item{key, v.version()}
}

func (t *keyTree) frozen() keyTree { return keyTree{t.Copy()} }

func (t *keyTree) walk(keys span, each func(item) error) (err error) {
	if keys.single() {
		if it := t.find(keys.key); it.exists() {
			err = each(it)
		}
		return stopped(err)
	}
	for key, v := range t.From(keys.key) {
		if !keys.endsAfter(key) {
			break
		}
		if err = each(item{key, v.version()}); err != nil {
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
