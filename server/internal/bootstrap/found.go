package bootstrap

import (
	"cmp"
	"crypto/sha1"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
)

// found returns the identity that the flags alone give a founding member.
func found(cfg *config.Config) (consensus.Identity, error) {
	n := newcomer{cfg: cfg, names: resolver{net.DefaultResolver, zap.NewNop()}}
	members, err := n.members()
	if err != nil {
		return consensus.Identity{}, err
	}
	return n.founder(members)
}

// founder returns this member's identity in a cluster that the given members found.
func (n newcomer) founder(members config.Cluster) (consensus.Identity, error) {
	cfg, own := n.cfg, members[n.cfg.Name]
	// Discovery has found this member by its URLs.
	if cfg.SRVDomain == "" {
		if err := n.names.awaitSame(own, cfg.AdvertisePeerURLs); err != nil {
			return consensus.Identity{}, fmt.Errorf("--initial-cluster gives %q the URLs %v, but --initial-advertise-peer-urls is %v: %w", cfg.Name, own, cfg.AdvertisePeerURLs, err)
		}
	}
	var peers []consensus.Peer
	for _, urls := range members {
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

// FounderWait is a consensus.Config.FounderWait: twice the longest pause between a peer's dials.
// A member that no other machine can reach starts at once.
func FounderWait(cfg *config.Config) time.Duration {
	for _, u := range cfg.AdvertisePeerURLs {
		if network, _ := config.Address(u); network == "tcp" && u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback() {
			return time.Second
		}
	}
	return 0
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
