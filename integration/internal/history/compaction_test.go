package history

import (
	"errors"
	"testing"
)

func TestVerdictsOnCompactions(t *testing.T) {
	done, doubtful := compaction{revision: 3, acknowledged: true}, compaction{revision: 3}
	for name, test := range map[string]struct {
		compaction compaction
		recall     recall
		want       error
	}{
		"an older revision is gone":         {done, recall{2, true, none, 1}, nil},
		"an unanswered one happens":         {doubtful, recall{2, true, none, 1}, nil},
		"an unanswered one does not happen": {doubtful, recall{2, false, x, 1}, nil},
		"an older revision stays":           {done, recall{2, false, x, 1}, ErrCompaction},
		"its own revision is gone":          {done, recall{3, true, none, 1}, ErrCompaction},
		"a revision is gone beforehand":     {done, recall{2, true, none, 0}, ErrCompaction},
		"it is applied twice":               {compaction{revision: 3, refused: true}, recall{3, false, y, 1}, ErrCompaction},
		"it takes a live key":               {done, recall{3, false, none, 1}, ErrNeverWas},
	} {
		h := compactionHistory{[]compaction{test.compaction}, []recall{test.recall}}
		if err := h.verify([]entries{none, none, x, y}); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestVerdictsOnCompactedWatches(t *testing.T) {
	bare := []event{{after: y[0]}}
	for name, test := range map[string]struct {
		watch watch
		sound bool
	}{
		"it ends behind a compaction":       {watch{start: 2, compacted: 3, asked: 3}, true},
		"it ends at a compaction":           {watch{start: 3, compacted: 3, asked: 3}, false},
		"it ends with no compaction":        {watch{start: 2, compacted: 3}, false},
		"a compacted previous value is out": {watch{start: 3, notices: []notice{{revision: 3, events: bare, asked: 3}}}, true},
		"a kept previous value is out":      {watch{start: 3, notices: []notice{{revision: 3, events: bare, asked: 2}}}, false},
	} {
		test.watch.to = keyCount
		if err := test.watch.verify([]entries{none, none, x, y}); (err == nil) != test.sound {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
