package mvcc

import (
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// survivors are what a compaction leaves of a history that the sweep has yet to clear.
// The zero value stands for all of it.
type survivors struct {
	compacted Revision
	live      []int64 // the addresses of the puts that were live there
}

func (s *survivors) add(live item) error {
	s.live = append(grown(s.live, 1), live.address)
	return nil
}

// walk lends each the survivors through a revision, in order.
func (s *survivors) walk(store *Store, disk pebble.Reader, through Revision, each func(*change) error) error {
	live := sortAddresses(s.live) // Addresses rise with positions.
	return walkHistory(disk, position{}, through, func(c *change) error {
		if store.isClosed() {
			return ErrClosed
		}
		if c.at.rev < s.compacted {
			for len(live) > 0 && live[0] < c.address {
				live = live[1:]
			}
			if c.deleted() || len(live) == 0 || live[0] != c.address {
				return nil
			}
		}
		return each(c)
	})
}

// sortAddresses is a radix sort, which for many addresses is several times faster than slices.Sort.
func sortAddresses(addresses []int64) []int64 {
	const digitBits, digits = 11, 1 << 11
	if len(addresses) < 2 {
		return addresses
	}
	sorted := make([]int64, len(addresses))
	for shift, highest := 0, slices.Max(addresses); highest>>shift > 0; shift += digitBits {
		var next [digits]int
		for _, a := range addresses {
			next[a>>shift&(digits-1)]++
		}
		start := 0
		for digit, count := range next {
			next[digit], start = start, start+count
		}
		for _, a := range addresses {
			digit := a >> shift & (digits - 1)
			sorted[next[digit]] = a
			next[digit]++
		}
		addresses, sorted = sorted, addresses
	}
	return addresses
}
