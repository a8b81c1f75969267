package bootstrap

import (
	"cmp"
	"context"
	"crypto/sha1"
	"encoding/binary"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
)

// lookupTimeout bounds the search for one host name.
const lookupTimeout = 10 * time.Second

// found returns the identity of a founding member.
func found(cfg *config.Config) (consensus.Identity, error) {
	own, err := ownURLs(cfg)
	if err != nil {
		return consensus.Identity{}, err
	}
	var peers []consensus.Peer
	for _, urls := range cfg.InitialCluster {
		peers = append(peers, consensus.Peer{ID: memberID(urls, cfg.ClusterToken), URLs: urls.Strings()})
	}
	slices.SortFunc(peers, func(a, b consensus.Peer) int { return cmp.Compare(a.ID, b.ID) })
	return consensus.Identity{
		Cluster:  clusterID(peers),
		Member:   memberID(own, cfg.ClusterToken),
		Name:     cfg.Name,
		Token:    cfg.ClusterToken,
		Founding: consensus.Membership{Epoch: 1, Peers: peers},
	}, nil
}

// ownURLs returns this member's entry in --initial-cluster.
func ownURLs(cfg *config.Config) (config.URLs, error) {
	own, ok := cfg.InitialCluster[cfg.Name]
	if !ok {
		return nil, fmt.Errorf("--initial-cluster has no member with this member's --name %q", cfg.Name)
	}
	if !covers(own, cfg.AdvertisePeerURLs) || !covers(cfg.AdvertisePeerURLs, own) {
		return nil, fmt.Errorf("--initial-cluster gives %q the URLs %v, but --initial-advertise-peer-urls is %v", cfg.Name, own, cfg.AdvertisePeerURLs)
	}
	return own, nil
}

func memberID(peerURLs config.URLs, token string) consensus.MemberID {
	return consensus.MemberID(digest([]byte(strings.Join(peerURLs.Strings(), "") + token)))
}

// clusterID needs the peers in the order of their IDs.
func clusterID(peers []consensus.Peer) consensus.ClusterID {
	var ids []byte
	for _, peer := range peers {
		ids = binary.BigEndian.AppendUint64(ids, uint64(peer.ID))
	}
	return consensus.ClusterID(digest(ids))
}

func digest(data []byte) uint64 {
	sum := sha1.Sum(data)
	return binary.BigEndian.Uint64(sum[:])
}

// covers reports whether each wanted URL is among the given ones, under any name for its host.
func covers(given, wanted config.URLs) bool {
	for _, w := range wanted {
		if slices.Contains(given.Strings(), w.String()) {
			continue
		}
		if !slices.ContainsFunc(given, func(g *url.URL) bool { return sameAddress(g, w) }) {
			return false
		}
	}
	return true
}

func sameAddress(a, b *url.URL) bool {
	if a.Scheme != b.Scheme || a.Port() != b.Port() {
		return false
	}
	ofA := addresses(a)
	return slices.ContainsFunc(addresses(b), func(address string) bool { return slices.Contains(ofA, address) })
}

// addresses is empty for a host that is not known, which then equals no other.
func addresses(u *url.URL) []string {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	found, _ := net.DefaultResolver.LookupHost(ctx, u.Hostname())
	return found
}
