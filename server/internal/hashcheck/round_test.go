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
		r := round{voters: []consensus.MemberID{1, 2, 3}, before: at(10, 5, 0), after: at(20, 15, 0), digests: map[consensus.MemberID]*hashpb.Digest{}}
		for i, digest := range c.digests {
			r.digests[consensus.MemberID(i+1)] = digest
		}
		v := r.judge()
		if got := fmt.Sprint(v.blamed, v.conclusive); got != c.want {
			t.Errorf("%s: blamed and conclusive are %s, want %s", name, got, c.want)
		}
	}
}

func TestOnlyAMajorityOfVotersRepairs(t *testing.T) {
	with := func(change func(*hashpb.Digest)) *hashpb.Digest {
		d := &hashpb.Digest{Revision: 10, Compacted: 5, Sum: new(uint32(1))}
		change(d)
		return d
	}
	sound, other := with(func(*hashpb.Digest) {}), with(func(d *hashpb.Digest) { *d.Sum++ })
	for name, c := range map[string]struct {
		digests []*hashpb.Digest // of the voters 1, 2 and 3 and the learners 4 and 5; nil is no answer
		want    string           // the blamed, the majority, and whether it is conclusive
	}{
		"all agree":                      {[]*hashpb.Digest{sound, sound, sound, sound}, "{[] [] true}"},
		"a voter differs":                {[]*hashpb.Digest{other, sound, sound, sound}, "{[1] [2 3 4] true}"},
		"learners side with it":          {[]*hashpb.Digest{other, sound, sound, other, other}, "{[1 4 5] [2 3] true}"},
		"learners make no majority":      {[]*hashpb.Digest{other, sound, nil, sound, sound}, "{[0] [] true}"},
		"a learner differs from a voter": {[]*hashpb.Digest{sound, nil, nil, other}, "{[] [] false}"},
		"in its revision":                {[]*hashpb.Digest{sound, sound, with(func(d *hashpb.Digest) { d.Revision++ })}, "{[3] [1 2] true}"},
		"in its compaction point":        {[]*hashpb.Digest{sound, sound, with(func(d *hashpb.Digest) { d.Compacted-- })}, "{[3] [1 2] true}"},
		"in its leases":                  {[]*hashpb.Digest{sound, sound, with(func(d *hashpb.Digest) { d.Leases++ })}, "{[3] [1 2] true}"},
		"in its users":                   {[]*hashpb.Digest{sound, sound, with(func(d *hashpb.Digest) { d.Auth++ })}, "{[3] [1 2] true}"},
		"one has compacted since":        {[]*hashpb.Digest{sound, sound, with(func(d *hashpb.Digest) { d.Sum = nil })}, "{[] [] false}"},
	} {
		r := round{voters: []consensus.MemberID{1, 2, 3}, mark: 1, digests: map[consensus.MemberID]*hashpb.Digest{}}
		for i, digest := range c.digests {
			if digest != nil {
				r.digests[consensus.MemberID(i+1)] = digest
			}
		}
		if v := r.judge(); fmt.Sprintf("{%v %v %v}", v.blamed, v.majority, v.conclusive) != c.want {
			t.Errorf("%s: the verdict is %v, want %s", name, v, c.want)
		}
	}
}
