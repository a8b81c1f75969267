package bootstrap

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/wire"
)

// A newcomer is a member whose data folder is empty.
type newcomer struct {
	cfg   *config.Config
	dial  wire.Dialer
	names resolver
	log   *zap.Logger
}

// settle gives the folder its identity.
func (n newcomer) settle(folder *consensus.Folder) error {
	members, err := n.members()
	if err != nil {
		return err
	}
	if n.cfg.ForceNewCluster {
		n.cfg.ForceNewCluster = false
		n.log.Warn("--force-new-cluster has no effect, since the data folder is empty", zap.String("data-dir", n.cfg.DataDir))
	}
	if n.cfg.Former != nil {
		if err := n.join(folder, members); err != nil {
			return fmt.Errorf("the data folder %q was lost while the member ran; put it back, since a start without it may found an empty cluster: %w", n.cfg.DataDir, err)
		}
		return nil
	}
	if n.cfg.JoinExisting {
		return n.join(folder, members)
	}
	return n.foundUnlessKnown(folder, members)
}

// members returns the cluster as the settings give it. This member is in it.
func (n newcomer) members() (config.Cluster, error) {
	switch cfg := n.cfg; {
	case cfg.Former != nil:
		return cfg.Former, nil
	case cfg.Fault != nil:
		return nil, cfg.Fault
	case cfg.SRVDomain != "":
		return n.names.discover(cfg)
	case cfg.InitialCluster[cfg.Name] == nil:
		return nil, fmt.Errorf("--initial-cluster has no member with this member's --name %q", cfg.Name)
	default:
		return cfg.InitialCluster, nil
	}
}

// ClusterOf returns the members that a folder last knew of. Its own has the given name, and the others their IDs.
func ClusterOf(folder *consensus.Folder, name string) config.Cluster {
	identity, _ := folder.Identity()
	members := config.Cluster{}
	for _, peer := range folder.LastMembership().Peers {
		urls, _ := config.ParseURLs(strings.Join(peer.URLs, ",")) // A peer without any is not asked.
		if peer.ID == identity.Member {
			members[name] = urls
		} else {
			members[peer.ID.String()] = urls
		}
	}
	return members
}

// foundUnlessKnown asks the peers once before it founds anything. If the cluster that it would
// found already runs, what they say of it counts. It may have been restored, so that an empty
// store is not where it began, or it may know this member by another folder or another ID.
func (n newcomer) foundUnlessKnown(folder *consensus.Folder, members config.Cluster) error {
	identity, err := n.founder(members)
	if err != nil {
		return err
	}
	answers, err := n.ask(members) // At a founding, most are not there yet.
	if errors.As(err, new(*AmongEtcd)) {
		return err
	}
	answers = slices.DeleteFunc(answers, func(a consensus.Introduction) bool {
		return a.Cluster() != identity.Cluster && !n.tookOverWith(a, members)
	})
	if len(answers) == 0 {
		return folder.Init(identity)
	}
	newest := newestOf(answers)
	if self, _ := n.findSelf(newest.Membership, members); self != 0 && (self != identity.Member || newest.Inherited()) {
		n.log.Info("joining the cluster that --initial-cluster would found, since it already runs", zap.Stringer("member-id", self))
		return n.joinAs(folder, self, newest, answers)
	}
	if slices.Contains(newest.Membership.Removed, identity.Member) {
		return fmt.Errorf("member %v has been removed from the cluster; add it again with `etcdctl member add`", identity.Member)
	}
	if checkUnused(identity.Member, answers) != nil {
		return n.joinAs(folder, identity.Member, newest, answers)
	}
	return folder.Init(identity)
}

// tookOverWith reports a cluster that has this member from etcd. Its ID need not be the one that the flags give.
func (n newcomer) tookOverWith(a consensus.Introduction, members config.Cluster) bool {
	if a.Origin().Index == 0 {
		return false
	}
	self, _ := n.findSelf(a.Membership, members)
	return self != 0
}

func (n newcomer) peerURLs(members config.Cluster) (urls []string) {
	for name, of := range members {
		if name != n.cfg.Name {
			urls = append(urls, of.Strings()...)
		}
	}
	slices.Sort(urls)
	return urls
}
