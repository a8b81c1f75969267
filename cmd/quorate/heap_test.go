package main

import "testing"

func TestTheHeadroomFollowsTheLoad(t *testing.T) {
	const mib = 1 << 20
	for name, c := range map[string]struct{ rate, live, scanned, headroom float64 }{
		"quiet and small": {1, 12, 4, 6},
		"busy and small":  {64, 16, 8, 64},
		"flooded":         {1000, 16, 8, 128},
		"quiet and large": {0, 800, 80, 96},
		"busy and large":  {500, 800, 80, 400},
	} {
		if got := float64(collectionPercent(c.rate*mib, c.live*mib, c.scanned*mib)) * c.live / 100; got != c.headroom {
			t.Errorf("%s: %v MiB, want %v", name, got, c.headroom)
		}
	}
}
