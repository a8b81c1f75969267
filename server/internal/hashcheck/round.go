package hashcheck

import (
	"maps"
	"slices"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/hashpb"
)

// round is the outcome of one attempt at a comparison.
type round struct {
	// members is the size of the cluster, of which digests holds those that answered.
	members int
	digests map[consensus.MemberID]*hashpb.Digest
	// before and after are where the comparing member stood at its two barriers.
	before, after *hashpb.Digest
}

// finding is equal for members that agree.
type finding struct {
	// These are -1 or 1 if the store is behind or ahead of where a sound one can be.
	revisionSkew, compactionSkew int
	sum                          uint32
}

func skew(value, least, most int64) int {
	switch {
	case value < least:
		return -1
	case value > most:
		return 1
	default:
		return 0
	}
}

// judge returns the members to blame, where member 0 is "some of them". It is not conclusive
// if a compaction made the sums incomparable.
func (r *round) judge() (blamed []consensus.MemberID, conclusive bool) {
	camps := map[finding][]consensus.MemberID{}
	var summedAt []int64
	conclusive = true
	for member, d := range r.digests {
		f := finding{
			revisionSkew:   skew(d.Revision, r.before.Revision, r.after.Revision),
			compactionSkew: skew(d.Compacted, r.before.Compacted, r.after.Compacted),
		}
		switch {
		case d.Damaged:
			blamed = append(blamed, member)
			continue
		case f != finding{}:
		case d.Sum == nil:
			conclusive = false
		default:
			f.sum, summedAt = *d.Sum, append(summedAt, d.Compacted)
		}
		camps[f] = append(camps[f], member)
	}
	if conclusive = conclusive && len(slices.Compact(summedAt)) <= 1; conclusive && len(camps) > 1 {
		blamed = append(blamed, r.dissenters(slices.Collect(maps.Values(camps)))...)
	}
	slices.Sort(blamed)
	return blamed, conclusive
}

func (r *round) dissenters(camps [][]consensus.MemberID) []consensus.MemberID {
	majority := slices.IndexFunc(camps, func(camp []consensus.MemberID) bool { return 2*len(camp) > r.members })
	if majority < 0 {
		return []consensus.MemberID{0}
	}
	return slices.Concat(slices.Delete(camps, majority, majority+1)...)
}
