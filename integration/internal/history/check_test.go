package history

import (
	"errors"
	"fmt"
	"testing"
	"time"
)

// In these histories a unit of time is a tenth of a lease's TTL.
const unit = leaseTTL / 10

func answered(sent, returned time.Duration, r request, resp response) operation {
	return operation{request: r, response: resp, answered: true, sent: sent * unit, returned: returned * unit}
}

func unanswered(sent time.Duration, r request) operation {
	return operation{request: r, sent: sent * unit, returned: (sent + 1) * unit}
}

func saw(revision int64, seen entries) response { return response{revision: revision, seen: seen} }

func wrote(revision int64, seen entries) response {
	return response{revision: revision, seen: seen, wrote: true}
}

var (
	putX, putY = request{kind: put, value: "x"}, request{kind: put, value: "y"}
	getKey     = request{kind: get}
	none       = entries{}
	x          = entries{{"x", 2, 2, 1, 0}}
	y          = entries{{"y", 2, 3, 2, 0}}
)

type verdicts map[string]struct {
	then []operation
	past []entries // from revision 3
	want error
}

// require checks histories that begin with first, which leaves the keys at revision 2.
func (tests verdicts) require(t *testing.T, keys entries, first ...operation) {
	t.Setenv("TMPDIR", t.TempDir()) // for the pages that show a violation
	for name, test := range tests {
		_, err := verify(append(test.then, first...), nil, append([]entries{none, none, keys}, test.past...))
		if !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestVerdictsOnKeys(t *testing.T) {
	type ops = []operation
	deletion, peekKeys, moveY := request{kind: remove}, request{kind: peek}, request{kind: move, value: "y"}
	moved := entries{{}, {"y", 3, 3, 1, 0}}
	secondPut := answered(2, 3, putY, wrote(3, x))
	verdicts{
		"a read during a write sees the old value": {
			ops{answered(2, 5, putY, wrote(3, x)), answered(3, 4, getKey, saw(2, x))}, []entries{y}, nil},
		"an unanswered write happens late": {
			ops{unanswered(2, putY), answered(4, 5, getKey, saw(2, x)), answered(6, 7, getKey, saw(3, y))}, []entries{y}, nil},
		"an unanswered write never happens": {
			ops{unanswered(2, putY), answered(4, 5, getKey, saw(2, x))}, nil, nil},
		"one of two unanswered deletes happens": {
			ops{unanswered(9, deletion), unanswered(2, deletion), answered(4, 5, getKey, saw(3, none))}, []entries{none}, nil},
		"a serializable read is stale": {
			ops{secondPut, answered(4, 5, peekKeys, saw(2, x))}, []entries{y}, nil},
		"a transaction is whole": {
			ops{answered(2, 3, moveY, wrote(3, x))}, []entries{moved}, nil},

		"a stale read": {
			ops{secondPut, answered(4, 5, getKey, saw(2, x))}, []entries{y}, ErrNotLinearizable},
		"a read with the right value and an old header": {
			ops{secondPut, answered(4, 5, getKey, saw(2, y))}, []entries{y}, ErrNotLinearizable},
		"a read of a write not yet sent": {
			ops{answered(2, 3, getKey, saw(3, y)), unanswered(4, putY)}, []entries{y}, ErrNotLinearizable},
		"a read of a write that then vanishes": {
			ops{unanswered(2, putY), answered(4, 5, getKey, saw(3, y))}, nil, ErrNotLinearizable},
		"a read behind a serializable one": {
			ops{unanswered(2, putY), answered(4, 5, peekKeys, saw(3, y)), answered(6, 7, getKey, saw(2, x))}, []entries{y}, ErrNotLinearizable},
		"a serializable read of a write not yet sent": {
			ops{answered(2, 3, peekKeys, saw(3, y)), unanswered(4, putY)}, []entries{y}, ErrNotLinearizable},
		"a serializable read of a write that then vanishes": {
			ops{unanswered(2, putY), answered(4, 5, peekKeys, saw(3, y))}, nil, ErrNeverWas},
		"a serializable read of half a transaction": {
			ops{unanswered(2, moveY), answered(4, 5, peekKeys, saw(3, none))}, []entries{moved}, ErrNeverWas},
		"the last write is gone": {
			ops{secondPut}, nil, ErrLost},
		"another write took its revision": {
			ops{secondPut}, []entries{{{"z", 2, 3, 2, 0}}}, ErrLost},
		"a swap succeeds on a stale revision": {
			ops{answered(2, 3, request{kind: swap, value: "y", expect: 1}, wrote(3, x))}, []entries{y}, ErrLost},
		"half a transaction is applied": {
			ops{unanswered(2, moveY)}, []entries{none}, ErrUnexplained},
		"a write is applied twice": {
			ops{unanswered(2, putY)}, []entries{y, {{"y", 2, 4, 3, 0}}}, ErrUnexplained},
	}.require(t, x, answered(0, 1, putX, wrote(2, none)))
}

func TestVerdictsOnLeases(t *testing.T) {
	type ops = []operation
	const id = 7
	of := func(k kind) request { return request{kind: k, lease: id} }
	var (
		attach  = func(key int, value string) request { return request{kind: put, key: key, value: value, lease: id} }
		held    = entries{{"x", 2, 2, 1, id}}
		both    = entries{held[0], {"y", 3, 3, 1, id}}
		gone    = response{gone: true}
		alive   = response{attached: [keyCount]bool{true}}
		detach  = answered(2, 3, putY, wrote(3, held))
		renewal = answered(5, 6, of(renew), response{})
		emptied = []entries{none}
	)
	verdicts{
		"it expires on time": {
			ops{answered(8, 9, of(inspect), alive), answered(9, 11, getKey, saw(3, none)), answered(12, 13, attach(0, "y"), gone)}, emptied, nil},
		"it expires with no keys": {
			ops{detach, answered(11, 12, of(renew), gone)}, []entries{y}, nil},
		"it expires a TTL after its renewal": {
			ops{renewal, answered(15, 16, getKey, saw(3, none))}, emptied, nil},
		"an unanswered renewal never happens": {
			ops{unanswered(5, of(renew)), answered(11, 12, getKey, saw(3, none))}, emptied, nil},
		"it is revoked": {
			ops{answered(2, 3, of(revoke), saw(3, none)), answered(4, 5, of(inspect), gone)}, emptied, nil},
		"it is revoked with no keys": {
			ops{detach, answered(4, 5, of(revoke), saw(3, none))}, []entries{y}, nil},
		"an unanswered revocation happens": {
			ops{unanswered(2, of(revoke)), answered(4, 5, getKey, saw(3, none))}, emptied, nil},
		"the client repeats a revocation": {
			ops{answered(2, 3, of(revoke), gone)}, emptied, nil},

		"it is gone before its TTL": {
			ops{answered(8, 9, of(inspect), gone)}, emptied, ErrEarlyExpiry},
		"it is gone before its TTL, with no keys": {
			ops{detach, answered(8, 9, of(renew), gone)}, []entries{y}, ErrEarlyExpiry},
		"its key is gone before its TTL": {
			ops{answered(8, 9, getKey, saw(3, none))}, emptied, ErrNotLinearizable},
		"a renewal is forgotten": {
			ops{renewal, answered(11, 12, of(inspect), gone)}, emptied, ErrEarlyExpiry},
		"it is renewed after its key expired": {
			ops{answered(11, 12, getKey, saw(3, none)), answered(13, 14, of(renew), response{})}, emptied, ErrNotLinearizable},
		"it comes back after a revocation": {
			ops{answered(2, 3, of(revoke), saw(3, none)), answered(4, 5, of(inspect), response{})}, emptied, ErrNotLinearizable},
		"a key is attached after a revocation": {
			ops{answered(2, 3, of(revoke), saw(3, none)), answered(4, 5, attach(0, "y"), wrote(4, none))},
			[]entries{none, {{"y", 4, 4, 1, id}}}, ErrNotLinearizable},
		"its key outlives a revocation": {
			ops{answered(2, 3, of(revoke), saw(2, none))}, nil, ErrNotLinearizable},
		"its key outlives its expiry": {
			ops{answered(11, 12, of(inspect), gone)}, nil, ErrNotLinearizable},
		"it lists a key that has left it": {
			ops{detach, answered(4, 5, of(inspect), alive)}, []entries{y}, ErrNotLinearizable},
		"its expiry deletes a key that has left it": {
			ops{detach}, []entries{y, none}, ErrUnexplained},
		"its keys go one by one": {
			ops{answered(2, 3, attach(1, "y"), wrote(3, none))}, []entries{both, {{}, both[1]}, none}, ErrUnexplained},
	}.require(t, held, answered(0, 1, of(grant), saw(1, none)), answered(1, 2, attach(0, "x"), wrote(2, none)))
}

func TestVerdictsOnWatches(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	moved := entries{{}, {"y", 3, 3, 1, 0}}
	past := []entries{none, none, x, moved}
	operations := []operation{
		answered(0, 1, putX, wrote(2, none)), unanswered(2, request{kind: move, value: "y"}), answered(4, 5, getKey, saw(2, x)),
	}
	var (
		created = event{key: 0, after: x[0]}
		deleted = event{key: 0, deleted: true, before: x[0], after: entry{mod: 3}}
		arrived = event{key: 1, after: moved[1]}
		told    = func(revision int64, events ...event) notice {
			return notice{received: 6 * unit, revision: revision, events: events}
		}
		all = func(notices ...notice) watch { return watch{to: keyCount, start: 1, notices: notices} }
	)
	for name, test := range map[string]struct {
		watch watch
		want  error
	}{
		"events and progress":      {all(told(1), told(2, created), told(2), told(3, deleted, arrived), told(3)), nil},
		"all in one":               {all(told(3, created, deleted, arrived)), nil},
		"one key, from the middle": {watch{to: 1, start: 3, notices: []notice{told(3, deleted)}}, nil},

		"a gap":                    {all(told(3, deleted, arrived)), ErrWatch},
		"a repeat":                 {all(told(2, created), told(2, created)), ErrWatch},
		"disorder":                 {all(told(3, deleted, arrived, created)), ErrWatch},
		"a split revision":         {all(told(3, created, deleted), told(3, arrived)), ErrWatch},
		"a header ahead":           {all(told(3, created), told(3, deleted, arrived)), ErrWatch},
		"progress ahead":           {all(told(2), told(2, created)), ErrWatch},
		"progress behind":          {all(told(2, created), told(1)), ErrWatch},
		"progress past the end":    {all(told(3, created, deleted, arrived), told(4)), ErrWatch},
		"a wrong value":            {all(told(2, event{after: y[0]})), ErrWatch},
		"a missing previous value": {all(told(3, created, event{deleted: true, after: deleted.after}, arrived)), ErrWatch},
		"another key":              {watch{to: 1, start: 3, notices: []notice{told(3, deleted, arrived)}}, ErrWatch},
		"an event before the start": {
			watch{to: keyCount, start: 3, notices: []notice{told(3, created, deleted, arrived)}}, ErrWatch},
		"a cancellation":         {watch{to: 1, start: 1, failure: errors.New("canceled")}, ErrWatch},
		"a read behind an event": {all(notice{received: 3 * unit, revision: 3, events: []event{created, deleted, arrived}}), ErrNotLinearizable},
	} {
		if _, err := verify(operations, []*watch{&test.watch}, past); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

// A search that tried both fates of each unanswered write would never end here.
func TestUnansweredWritesDoNotGrowTheSearch(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	const writes = 400
	var operations []operation
	past := []entries{none, none}
	for i := range writes {
		value := fmt.Sprint(i)
		operations = append(operations, unanswered(0, request{kind: put, value: value}))
		if revision := int64(len(past)); i%2 == 0 {
			past = append(past, entries{{value, 2, revision, revision - 1, 0}})
		}
	}
	newest := int64(len(past) - 1)
	operations = append(operations, answered(2, 3, getKey, saw(newest, past[newest])))
	if _, err := verify(operations, nil, past); err != nil {
		t.Errorf("a good history: %v", err)
	}
	operations = append(operations, answered(4, 5, getKey, saw(newest-1, past[newest-1])))
	if _, err := verify(operations, nil, past); !errors.Is(err, ErrNotLinearizable) {
		t.Errorf("a stale read at the end: got %v", err)
	}
}
