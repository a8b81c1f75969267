package lease

// Sum is a checksum of the leases' IDs and TTLs. Members compare theirs, so it must not change within a cluster level.
func (s *State) Sum() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.sum
}

// summand scatters its bits, or leases with neighbouring IDs could stand in for each other.
func (l *lease) summand() uint64 {
	const odd = 0x9e3779b97f4a7c15
	x := (uint64(l.id)*odd + uint64(l.ttl)) * odd
	return (x ^ x>>32) * odd
}
