package history

import (
	"fmt"

	"github.com/anishathalye/porcupine"
)

// keyCount is small, so that clients contend.
const keyCount = 4

type kind string

const (
	get    kind = "get"    // one key
	list   kind = "list"   // all keys
	put    kind = "put"    // one key
	remove kind = "delete" // one key
	swap   kind = "swap"   // a put, if the key's mod revision is as expected
)

type request struct {
	kind   kind
	key    int
	value  string // never used twice
	expect int64
}

// An entry is a key's state. The zero entry is a missing key.
type entry struct {
	value                string
	create, mod, version int64
}

type entries [keyCount]entry

type response struct {
	revision int64
	wrote    bool
	// seen holds the keys that the request touched, as they were before it.
	seen entries
	// settled marks a write that was not answered, but found in the store. What
	// it saw is unknown.
	settled bool
}

type store struct {
	revision int64
	keys     entries
}

// apply is the specification.
func (s store) apply(r request) (store, response) {
	var resp response
	old := s.keys[r.key]
	resp.seen[r.key] = old
	switch {
	case r.kind == list:
		resp.seen = s.keys
	case r.kind == put, r.kind == swap && old.mod == r.expect:
		s.revision++
		if old.version == 0 {
			old.create = s.revision
		}
		s.keys[r.key] = entry{r.value, old.create, s.revision, old.version + 1}
		resp.wrote = true
	case r.kind == remove && old.version > 0:
		s.revision++
		s.keys[r.key] = entry{}
		resp.wrote = true
	}
	resp.revision = s.revision
	return s, resp
}

var model = porcupine.Model{
	Init: func() any { return store{revision: 1} },
	Step: func(state, input, output any) (bool, any) {
		next, want := state.(store).apply(input.(request))
		got := output.(response)
		if got.settled {
			want.seen, want.settled = entries{}, true
		}
		return got == want, next
	},
	DescribeOperation: func(input, output any) string { return fmt.Sprintf("%+v -> %+v", input, output) },
}
