package hashcheck

import (
	"fmt"
	"testing"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/hashpb"
)

func TestOnlyWhatSoundMembersCannotShowIsBlamed(t *testing.T) {
	at := func(revision, compacted int64, sum uint32) *hashpb.Digest {
		return &hashpb.Digest{Revision: revision, Compacted: compacted, Sum: &sum}
	}
	sound, other := at(10, 5, 1), at(10, 5, 2)
	behind := &hashpb.Digest{Revision: 9, Compacted: 5}
	for name, c := range map[string]struct {
		digests []*hashpb.Digest // of the members 1, 2 and 3
		want    string
	}{
		"all agree, as writes go on":        {[]*hashpb.Digest{sound, at(12, 5, 1), at(20, 5, 1)}, "[] true"},
		"one is down":                       {[]*hashpb.Digest{sound, sound}, "[] true"},
		"one differs":                       {[]*hashpb.Digest{sound, other, sound}, "[2] true"},
		"the comparing member differs":      {[]*hashpb.Digest{other, sound, sound}, "[1] true"},
		"two differ and one is down":        {[]*hashpb.Digest{sound, other}, "[0] true"},
		"all differ":                        {[]*hashpb.Digest{sound, other, at(10, 5, 3)}, "[0] true"},
		"one lacks a revision":              {[]*hashpb.Digest{sound, sound, behind}, "[3] true"},
		"one has a revision too many":       {[]*hashpb.Digest{sound, at(21, 5, 1), sound}, "[2] true"},
		"the comparing member has too many": {[]*hashpb.Digest{sound, behind, behind}, "[1] true"},
		"one missed a compaction":           {[]*hashpb.Digest{sound, sound, at(10, 4, 7)}, "[3] true"},
		"one cannot read its store":         {[]*hashpb.Digest{sound, {Damaged: true}}, "[2] true"},
		"a compaction came between":         {[]*hashpb.Digest{sound, at(12, 8, 7), sound}, "[] false"},
		"a compaction took the revision":    {[]*hashpb.Digest{sound, {Revision: 20, Compacted: 15}, sound}, "[] false"},
	} {
		r := round{members: 3, before: at(10, 5, 0), after: at(20, 15, 0), digests: map[consensus.MemberID]*hashpb.Digest{}}
		for i, digest := range c.digests {
			r.digests[consensus.MemberID(i+1)] = digest
		}
		if got := fmt.Sprint(r.judge()); got != c.want {
			t.Errorf("%s: blamed and conclusive are %s, want %s", name, got, c.want)
		}
	}
}
