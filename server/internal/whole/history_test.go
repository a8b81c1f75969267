package whole

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// An entry is a key's state. That of a deleted key has only the key and the mod revision.
type entry struct {
	key, value           string
	create, mod, version int64
	lease                clientv3.LeaseID
}

func (e entry) exists() bool { return e.version > 0 }

// brief stands for a value: its first word, which no other has, and a checksum of it all.
func brief(value string) string {
	word, _, padded := strings.Cut(value, " ")
	if !padded {
		return value
	}
	return fmt.Sprintf("%s#%x", word, crc32.ChecksumIEEE([]byte(value)))
}

func toEntry(kv *mvccpb.KeyValue) entry {
	return entry{string(kv.GetKey()), brief(string(kv.GetValue())), kv.GetCreateRevision(), kv.GetModRevision(), kv.GetVersion(), clientv3.LeaseID(kv.GetLease())}
}

func toEntries(kvs ...*mvccpb.KeyValue) (entries []entry) {
	for _, kv := range kvs {
		if kv != nil {
			entries = append(entries, toEntry(kv))
		}
	}
	return entries
}

// A history is every change to the store, as one watch was told. Compaction keeps behind that watch.
//
// It needs no trust. All that any client has seen is compared with it, so a write that is lost,
// or a watch that errs, shows as a difference. Revisions order all requests, which makes a search
// for a linearization needless: each answer must fit its revision, and revisions must follow time.
type history struct {
	changes []entry
	byKey   map[string][]entry
	// told is when the watch heard of each revision.
	told map[int64]time.Duration
}

func (h *history) revision() int64 {
	if len(h.changes) == 0 {
		return 1
	}
	return h.changes[len(h.changes)-1].mod
}

// add reports a change that does not follow from those before it.
func (h *history) add(e entry, now time.Duration) error {
	last, before := h.revision(), h.entryAt(e.key, e.mod)
	h.changes, h.byKey[e.key], h.told[e.mod] = append(h.changes, e), append(h.byKey[e.key], e), now
	switch {
	case e.mod != last && e.mod != last+1:
		return fmt.Errorf("revision %d follows %d", e.mod, last)
	case before.mod == e.mod,
		e.exists() && (e.version != before.version+1 || e.create != cmp.Or(before.create, e.mod)),
		!e.exists() && !before.exists():
		return fmt.Errorf("%+v follows %+v", e, before)
	}
	return nil
}

// through returns how many of some changes had been made by a revision.
func through(changes []entry, revision int64) int {
	n, _ := slices.BinarySearchFunc(changes, revision+1, func(e entry, next int64) int { return cmp.Compare(e.mod, next) })
	return n
}

// entryAt returns the zero entry for a key that did not exist.
func (h *history) entryAt(key string, revision int64) entry {
	if n := through(h.byKey[key], revision); n > 0 && h.byKey[key][n-1].exists() {
		return h.byKey[key][n-1]
	}
	return entry{}
}

// at returns the keys with a prefix, as they were at a revision.
func (h *history) at(prefix string, revision int64) (entries []entry) {
	for key := range maps.Keys(h.byKey) {
		if strings.HasPrefix(key, prefix) {
			if e := h.entryAt(key, revision); e.exists() {
				entries = append(entries, e)
			}
		}
	}
	slices.SortFunc(entries, byKey)
	return entries
}

func byKey(a, b entry) int { return cmp.Compare(a.key, b.key) }

// between returns the changes to keys with a prefix, after one revision and through another.
func (h *history) between(prefix string, after, last int64) []entry {
	changes := slices.Clone(h.changes[through(h.changes, after):through(h.changes, max(after, last))])
	return slices.DeleteFunc(changes, func(e entry) bool { return !strings.HasPrefix(e.key, prefix) })
}

// expect compares what a client saw of the keys with a prefix.
func (h *history) expect(what, prefix string, revision int64, saw []entry) error {
	if want := h.at(prefix, revision); !slices.Equal(saw, want) || revision > h.revision() {
		return fmt.Errorf("%s saw %+v at revision %d of %d, where the history has %+v", what, saw, revision, h.revision(), want)
	}
	return nil
}
