package history

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const never = time.Duration(math.MaxInt64)

// leaseEnds returns an unanswered operation for each lease that was not revoked
// with success. It is sent at the first moment when the lease may end: a TTL
// after the last acknowledged renewal was sent, or when a revocation was.
func leaseEnds(operations []operation) (ends []operation) {
	byLease := map[clientv3.LeaseID][]operation{}
	for _, op := range operations {
		byLease[op.request.lease] = append(byLease[op.request.lease], op)
	}
	for _, granted := range operations {
		if granted.request.kind != grant || !granted.answered {
			continue
		}
		r := granted.request
		r.kind = end
		renewed, asked, missed, revoked := granted.sent, never, never, false
		for _, op := range byLease[r.lease] {
			succeeded := op.answered && !op.response.gone
			switch {
			case op.request.kind == renew && succeeded:
				renewed = max(renewed, op.sent)
			case op.request.kind == revoke:
				asked, revoked = min(asked, op.sent), revoked || succeeded
			}
			if op.response.gone {
				missed = min(missed, op.returned)
			}
		}
		if !revoked {
			ends = append(ends, operation{client: granted.client, request: r, sent: min(renewed+leaseTTL, asked), returned: missed, expired: asked == never})
		}
	}
	return ends
}

// settle finds the author of each revision. It returns the operations that took
// effect: the authors by revision, from 2, and the rest.
func settle(operations []operation, past []entries) (authors, rest []operation, err error) {
	authors = make([]operation, len(past))
	var doubtful []operation
	for _, op := range operations {
		revision := op.response.revision
		isAuthor := revision >= 2 && revision < int64(len(past)) && !authors[revision].answered && made(op.request, past, revision)
		switch {
		case !op.answered:
			// A revocation without an answer is part of its lease's end.
			if op.request.kind != revoke {
				op.returned = never
				doubtful = append(doubtful, op)
			}
		case op.response.wrote && !isAuthor:
			return nil, nil, fmt.Errorf("%w: %+v at revision %d", ErrLost, op.request, revision)
		case op.response.wrote, op.request.kind == revoke && isAuthor:
			authors[revision] = op
		default:
			rest = append(rest, op)
		}
	}

	// Only deletes can look alike. The earliest fits wherever a later one does,
	// and leaves the later ones for later revisions.
	doubtful = append(doubtful, leaseEnds(operations)...)
	slices.SortFunc(doubtful, func(a, b operation) int { return cmp.Compare(a.sent, b.sent) })
	for revision := int64(2); revision < int64(len(past)); revision++ {
		if authors[revision].answered {
			continue
		}
		i := slices.IndexFunc(doubtful, func(op operation) bool { return made(op.request, past, revision) })
		if i < 0 {
			return nil, nil, fmt.Errorf("%w: revision %d turned %+v into %+v", ErrUnexplained, revision, past[revision-1], past[revision])
		}
		authors[revision] = doubtful[i]
		authors[revision].response = response{revision: revision, settled: true}
		doubtful = slices.Delete(doubtful, i, i+1)
	}

	// The other leases had no keys when they ended, if they did.
	for _, op := range doubtful {
		if op.request.kind == end && op.returned != never {
			rest = append(rest, op)
		}
	}
	return authors[2:], rest, nil
}

// made reports whether a revision is what the request does to the one before.
func made(r request, past []entries, revision int64) bool {
	before := store{revision: revision - 1, keys: past[revision-1]}
	before.leases[r.seat] = r.lease
	after, _ := before.apply(r)
	return after.revision == revision && after.keys == past[revision]
}
