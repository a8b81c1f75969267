package history

import (
	"fmt"

	"github.com/anishathalye/porcupine"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// There are few keys and leases, so that clients contend.
const (
	keyCount = 5
	// The first plainKeys keys never get a lease, and the others never a plain
	// delete. So a delete and the end of a lease cannot look alike.
	plainKeys = 2
	// seatCount leases are in use at a time. A seat is filled again once a client
	// has learnt that its lease is gone.
	seatCount = 3
)

type kind string

const (
	get     kind = "get"     // one key
	list    kind = "list"    // all keys
	peek    kind = "peek"    // all keys, serializably
	put     kind = "put"     // one key, with or without a lease
	remove  kind = "delete"  // one key
	swap    kind = "swap"    // a put, if the key's mod revision is as expected
	move    kind = "move"    // a transaction that deletes a key and puts the next
	grant   kind = "grant"   // a lease
	renew   kind = "renew"   // a lease
	inspect kind = "inspect" // a lease and its keys
	revoke  kind = "revoke"  // a lease
	// end is no client's request. It is the expiry of a lease, or a revocation
	// whose success nobody heard of.
	end kind = "end"
)

type request struct {
	kind   kind
	key    int
	value  string // never used twice
	expect int64
	seat   int
	lease  clientv3.LeaseID // for a grant, the one that it was given
}

// An entry is a key's state. The zero entry is a missing key.
type entry struct {
	value                string
	create, mod, version int64
	lease                clientv3.LeaseID
}

type entries [keyCount]entry

type response struct {
	// revision is zero where the API promises none.
	revision int64
	// wrote says that a KV request made the revision.
	wrote bool
	// seen holds the keys that a KV request touched, as they were before it.
	seen entries
	// attached marks the keys of an inspected lease.
	attached [keyCount]bool
	// gone says that the request's lease was not found.
	gone bool
	// settled marks a write that was not answered, but found in the store. What
	// it saw is unknown.
	settled bool
}

type store struct {
	revision int64
	keys     entries
	leases   [seatCount]clientv3.LeaseID
}

// apply is the specification.
func (s store) apply(r request) (store, response) {
	if r.kind != grant && r.lease != s.leases[r.seat] && r.lease != clientv3.NoLease {
		return s, response{gone: true}
	}
	var resp response
	before := s.keys
	write := func(key int) {
		old := before[key]
		if old.version == 0 {
			old.create = s.revision + 1
		}
		s.keys[key] = entry{r.value, old.create, s.revision + 1, old.version + 1, r.lease}
	}

	switch r.kind {
	case list:
		resp.seen = before
	case get, put, swap, remove, move:
		resp.seen[r.key] = before[r.key]
		switch {
		case r.kind == put, r.kind == swap && before[r.key].mod == r.expect:
			write(r.key)
		case r.kind == remove:
			s.keys[r.key] = entry{}
		case r.kind == move:
			s.keys[r.key] = entry{}
			write(r.key + 1)
		}
		resp.wrote = s.keys != before
	case grant:
		s.leases[r.seat] = r.lease
	case renew:
		return s, resp
	case inspect:
		for key, e := range before {
			resp.attached[key] = e.lease == r.lease
		}
		return s, resp
	case revoke, end:
		s.leases[r.seat] = clientv3.NoLease
		for key, e := range before {
			if e.lease == r.lease {
				s.keys[key] = entry{}
			}
		}
		if r.kind == end && s.keys == before {
			return s, resp
		}
	}
	if s.keys != before {
		s.revision++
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
			want = response{revision: want.revision, gone: want.gone, settled: true}
			if next.revision == state.(store).revision {
				return false, state
			}
		}
		return got == want, next
	},
	DescribeOperation: func(input, output any) string { return fmt.Sprintf("%+v -> %+v", input, output) },
}
