package bootstrap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/wire"
)

const (
	// joinTimeout is how long the cluster is asked again: the member that answers may be
	// starting, or may not have applied the addition yet.
	joinTimeout = 10 * time.Second
	joinPause   = 200 * time.Millisecond
	// askTimeout is how long a peer that is frozen holds up the rest.
	askTimeout = 3 * time.Second
)

// join gives a new folder the identity under which a running cluster expects this member.
func (n newcomer) join(folder *consensus.Folder, members config.Cluster) error {
	if len(n.peerURLs(members)) == 0 {
		return errors.New("--initial-cluster-state=existing needs another member in --initial-cluster")
	}
	for began := time.Now(); ; time.Sleep(joinPause) {
		patience := joinTimeout
		answers, err := n.ask(members)
		if errors.As(err, new(*AmongEtcd)) {
			return err
		}
		if len(answers) > 0 {
			newest := newestOf(answers)
			self, unresolved := n.findSelf(newest.Membership, members)
			if self != 0 {
				return n.joinAs(folder, self, newest, answers)
			}
			err = fmt.Errorf("it has no member with the peer URLs %v; add one with `etcdctl member add`", members[n.cfg.Name])
			if unresolved != nil {
				patience, err = resolveTimeout, errors.Join(err, unresolved)
			}
		}
		if time.Since(began) > patience {
			return fmt.Errorf("cannot join the cluster: %w", err)
		}
	}
}

// rejoin replaces a damaged folder by a new one, if a quorum that can take this member back has
// answered. Otherwise it changes nothing, and returns the damage.
func (n newcomer) rejoin(damage error) (*consensus.Folder, error) {
	members, err := n.members()
	if err != nil || n.cfg.ForceNewCluster {
		return nil, damage
	}
	var answers []consensus.Introduction
	for name, urls := range members {
		if name != n.cfg.Name {
			ofOne, _ := askAll(n.dial, urls.Strings())
			answers = append(answers, ofOne[:min(len(ofOne), 1)]...)
		}
	}
	if len(answers) == 0 {
		return nil, damage
	}
	newest := newestOf(answers)
	self, _ := n.findSelf(newest.Membership, members)
	if self == 0 || !newest.CanRepair(self) || checkUnused(self, answers) == nil || len(answers) < prdt.Majority(len(newest.Membership.Voters())) {
		return nil, damage
	}
	n.log.Warn("setting the damaged data folder's contents aside, to rejoin the cluster", zap.Error(damage))
	folder, err := consensus.OpenFolderAnew(n.cfg.DataDir, n.cfg.WALDir, newest, self)
	if err != nil {
		return nil, err
	}
	if err := folder.Rejoin(newest, self, n.cfg.Name, n.cfg.ClusterToken); err != nil {
		folder.Close()
		return nil, err
	}
	return folder, nil
}

// newestOf returns the answer with the latest membership. Among equals it takes one of a
// restored cluster: a peer that founded an empty one beside it has nothing to keep.
func newestOf(answers []consensus.Introduction) consensus.Introduction {
	rank := func(a consensus.Introduction) consensus.Epoch {
		if a.Inherited() {
			return 2*a.Membership.Epoch + 1
		}
		return 2 * a.Membership.Epoch
	}
	return slices.MaxFunc(answers, func(a, b consensus.Introduction) int { return cmp.Compare(rank(a), rank(b)) })
}

func (n newcomer) joinAs(folder *consensus.Folder, self consensus.MemberID, newest consensus.Introduction, all []consensus.Introduction) error {
	used := checkUnused(self, all)
	switch {
	case used == nil:
		return folder.Join(newest, self, n.cfg.Name, n.cfg.ClusterToken)
	case newest.Membership.Level >= wire.RepairLevel:
		return folder.Rejoin(newest, self, n.cfg.Name, n.cfg.ClusterToken)
	default:
		return used
	}
}

// checkUnused takes the word of any member that has met this one before.
func checkUnused(self consensus.MemberID, answers []consensus.Introduction) error {
	for _, answer := range answers {
		if err := answer.CheckUnused(self); err != nil {
			return err
		}
	}
	return nil
}

// askAll returns the answers that it got, and why the others are missing.
func askAll(dial wire.Dialer, urls []string) ([]consensus.Introduction, error) {
	ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
	defer cancel()
	answers, errs := make([]consensus.Introduction, len(urls)), make([]error, len(urls))
	var asking sync.WaitGroup
	for i, url := range urls {
		asking.Go(func() { answers[i], errs[i] = consensus.Introduce(ctx, dial, url) })
	}
	asking.Wait()
	return slices.DeleteFunc(answers, func(a consensus.Introduction) bool { return a.Membership.Epoch == 0 }), errors.Join(errs...)
}

// findSelf returns the member that has this one's URLs: those in the list of members, as in
// etcd, or else the advertised ones. It looks up host names only if it must. If it returns
// zero, an error names a host that did not resolve.
func (n newcomer) findSelf(m consensus.Membership, members config.Cluster) (_ consensus.MemberID, unresolved error) {
	candidates := []config.URLs{members[n.cfg.Name]}
	if n.cfg.Given("initial-advertise-peer-urls") {
		candidates = append(candidates, n.cfg.AdvertisePeerURLs)
	}
	for _, own := range candidates {
		if i := slices.IndexFunc(m.Peers, func(p consensus.Peer) bool { return slices.Equal(p.URLs, own.Strings()) }); i >= 0 {
			return m.Peers[i].ID, nil
		}
		for _, peer := range m.Peers {
			urls, err := config.ParseURLs(strings.Join(peer.URLs, ","))
			if err != nil {
				continue
			}
			same, err := n.names.same(urls, own)
			if same {
				return peer.ID, nil
			}
			unresolved = cmp.Or(unresolved, err)
		}
	}
	return 0, unresolved
}
