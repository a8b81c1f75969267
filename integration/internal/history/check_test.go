package history

import (
	"errors"
	"testing"
	"time"
)

func TestVerifyTellsGoodHistoriesFromBad(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir()) // for the pages that show a violation

	var (
		putX, putY = request{kind: put, value: "x"}, request{kind: put, value: "y"}
		read       = request{kind: get}
		none       = entries{}
		x          = entries{{"x", 2, 2, 1}}
		y          = entries{{"y", 2, 3, 2}}
	)
	answered := func(sent, returned time.Duration, r request, revision int64, seen entries) operation {
		return operation{0, r, response{revision: revision, wrote: r.kind != get, seen: seen}, true, sent, returned}
	}
	unanswered := func(sent time.Duration, r request) operation {
		return operation{request: r, sent: sent, returned: sent + 1}
	}
	first := answered(0, 1, putX, 2, none)

	for name, test := range map[string]struct {
		then []operation
		past []entries // from revision 3
		want error
	}{
		"a read during a write sees the old value": {
			[]operation{answered(2, 5, putY, 3, x), answered(3, 4, read, 2, x)}, []entries{y}, nil},
		"an unanswered write happens late": {
			[]operation{unanswered(2, putY), answered(4, 5, read, 2, x), answered(6, 7, read, 3, y)}, []entries{y}, nil},
		"an unanswered write never happens": {
			[]operation{unanswered(2, putY), answered(4, 5, read, 2, x)}, nil, nil},
		"one of two unanswered deletes happens": {
			[]operation{unanswered(9, request{kind: remove}), unanswered(2, request{kind: remove}), answered(4, 5, read, 3, none)}, []entries{none}, nil},

		"a stale read": {
			[]operation{answered(2, 3, putY, 3, x), answered(4, 5, read, 2, x)}, []entries{y}, ErrNotLinearizable},
		"a read with the right value and an old header": {
			[]operation{answered(2, 3, putY, 3, x), answered(4, 5, read, 2, y)}, []entries{y}, ErrNotLinearizable},
		"a read of a write not yet sent": {
			[]operation{answered(2, 3, read, 3, y), unanswered(4, putY)}, []entries{y}, ErrNotLinearizable},
		"a read of a write that then vanishes": {
			[]operation{unanswered(2, putY), answered(4, 5, read, 3, y)}, nil, ErrNotLinearizable},
		"the last write is gone": {
			[]operation{answered(2, 3, putY, 3, x)}, nil, ErrLost},
		"another write took its revision": {
			[]operation{answered(2, 3, putY, 3, x)}, []entries{{{"z", 2, 3, 2}}}, ErrLost},
		"a swap succeeds on a stale revision": {
			[]operation{answered(2, 3, request{kind: swap, value: "y", expect: 1}, 3, x)}, []entries{y}, ErrLost},
		"a write is applied twice": {
			[]operation{unanswered(2, putY)}, []entries{y, {{"y", 2, 4, 3}}}, ErrUnexplained},
	} {
		_, err := verify(append(test.then, first), append([]entries{none, none, x}, test.past...))
		if !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}
