package hashcheck

import (
	"slices"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/hashpb"
)

// round is the outcome of one attempt at a comparison.
type round struct {
	epoch  consensus.Epoch
	voters []consensus.MemberID
	// copies have taken their data from a peer since the members last agreed, and so add nothing to its word.
	copies []consensus.MemberID
	// digests holds the members that answered, with learners.
	digests map[consensus.MemberID]*hashpb.Digest
	// mark is where the digests were taken. Without one, before and after are where the
	// comparing member stood at its two barriers.
	mark          uint64
	before, after *hashpb.Digest
}

// finding is equal for members that agree.
type finding struct {
	// Without a mark, these are -1 or 1 if the store is behind or ahead of where a sound one can be.
	revision, compacted int64
	leases              uint64
	auth, sum           uint32
}

func skew(value, least, most int64) int64 {
	switch {
	case value < least:
		return -1
	case value > most:
		return 1
	default:
		return 0
	}
}

// verdict is what a round has shown.
type verdict struct {
	// blamed are the members that differ, where member 0 is "some of them".
	blamed []consensus.MemberID
	// majority, if some differ, are the members that agree with most of the voters.
	majority []consensus.MemberID
	// conclusive is false if a compaction made the sums incomparable.
	conclusive bool
}

func (r *round) judge() (v verdict) {
	camps := map[finding][]consensus.MemberID{}
	var summedAt []int64
	v.conclusive = true
	for member, d := range r.digests {
		f := finding{d.Revision, d.Compacted, d.Leases, d.Auth, d.GetSum()}
		if r.mark == 0 {
			f = finding{revision: skew(d.Revision, r.before.Revision, r.after.Revision), compacted: skew(d.Compacted, r.before.Compacted, r.after.Compacted)}
		}
		switch {
		case d.Damaged:
			v.blamed = append(v.blamed, member)
			continue
		case r.mark == 0 && f != finding{}:
		case d.Sum == nil:
			v.conclusive = false
		case r.mark == 0:
			f.sum, summedAt = *d.Sum, append(summedAt, d.Compacted)
		}
		camps[f] = append(camps[f], member)
	}
	if v.conclusive = v.conclusive && len(slices.Compact(summedAt)) <= 1; v.conclusive && len(camps) > 1 {
		r.blameDissenters(&v, camps)
	}
	slices.Sort(v.blamed)
	slices.Sort(v.majority)
	return v
}

// blameDissenters blames nobody if only learners differ from too few voters to tell who is right.
func (r *round) blameDissenters(v *verdict, camps map[finding][]consensus.MemberID) {
	var others []consensus.MemberID
	campsOfVoters := 0
	for _, camp := range camps {
		voters, votes := 0, 0
		for _, member := range camp {
			if slices.Contains(r.voters, member) {
				voters++
				if !slices.Contains(r.copies, member) {
					votes++
				}
			}
		}
		if campsOfVoters += min(voters, 1); 2*votes > len(r.voters) {
			v.majority = camp
		} else {
			others = append(others, camp...)
		}
	}
	switch {
	case v.majority != nil:
		v.blamed = append(v.blamed, others...)
	case campsOfVoters > 1:
		v.blamed = append(v.blamed, 0)
	default:
		v.conclusive = false
	}
}
