package sim

import "testing"

// The campaign, with its flags and its counts of rare paths, is in server/internal/simulation.
func TestSeededFaults(t *testing.T) {
	for seed := uint64(1); seed <= 100; seed++ {
		if _, err := Run(seed, nil, nil); err != nil {
			t.Fatal(err)
		}
	}
}
