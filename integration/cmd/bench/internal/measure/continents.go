package measure

import (
	"time"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// The round trips that the paper measured between its three sites.
const (
	// NearestSite is from the leader in Germany to the US, where the follower with clients is.
	NearestSite        = 112 * time.Millisecond
	germanyToSingapore = 161 * time.Millisecond
	usToSingapore      = 216 * time.Millisecond
)

// roundTrip is between the members at two places in a cluster's list. They are dealt in turn
// to Germany, the US and Singapore.
func roundTrip(a, b int) time.Duration {
	return [3][3]time.Duration{
		{0, NearestSite, germanyToSingapore},
		{NearestSite, 0, usToSingapore},
		{germanyToSingapore, usToSingapore, 0},
	}[a%3][b%3]
}

func spreadOverContinents(c *cluster.Cluster) {
	for a, from := range c.Members {
		for b, to := range c.Members {
			c.Network.Link(from, to).SetDelay(roundTrip(a, b) / 2)
		}
	}
}
