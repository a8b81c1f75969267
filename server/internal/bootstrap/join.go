package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/wire"
)

const (
	// joinTimeout is how long the cluster is asked again: the member that answers may be
	// starting, or may not have applied the addition yet.
	joinTimeout = 10 * time.Second
	joinPause   = 200 * time.Millisecond
	// askTimeout is how long a peer that is frozen, or is itself joining, holds up the rest.
	askTimeout = 3 * time.Second
)

// join gives a new folder the identity under which a running cluster expects this member.
func join(cfg *config.Config, dial wire.Dialer, folder *consensus.Folder) error {
	if _, err := ownURLs(cfg); err != nil {
		return err
	}
	var urls []string
	for name, of := range cfg.InitialCluster {
		if name != cfg.Name {
			urls = append(urls, of.Strings()...)
		}
	}
	if len(urls) == 0 {
		return errors.New("--initial-cluster-state=existing needs another member in --initial-cluster")
	}
	slices.Sort(urls)

	for began := time.Now(); ; time.Sleep(joinPause) {
		answers, err := askAll(dial, urls)
		if len(answers) > 0 {
			newest := slices.MaxFunc(answers, func(a, b consensus.Introduction) int { return int(a.Membership.Epoch) - int(b.Membership.Epoch) })
			if self := findSelf(newest.Membership, cfg.AdvertisePeerURLs); self != 0 {
				return joinAs(cfg, folder, self, newest, answers)
			}
			err = fmt.Errorf("it has no member with the peer URLs %v; add one with `etcdctl member add`", cfg.AdvertisePeerURLs)
		}
		if time.Since(began) > joinTimeout {
			return fmt.Errorf("cannot join the cluster: %w", err)
		}
	}
}

// joinAs takes the word of any member that has met this one before.
func joinAs(cfg *config.Config, folder *consensus.Folder, self consensus.MemberID, newest consensus.Introduction, all []consensus.Introduction) error {
	for _, answer := range all {
		if err := answer.CheckUnused(self); err != nil {
			return err
		}
	}
	return folder.Join(newest, self, cfg.Name, cfg.ClusterToken)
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

// findSelf returns zero if no member has the given URLs. It looks up host names only if it must.
func findSelf(m consensus.Membership, own config.URLs) consensus.MemberID {
	if i := slices.IndexFunc(m.Peers, func(p consensus.Peer) bool { return slices.Equal(p.URLs, own.Strings()) }); i >= 0 {
		return m.Peers[i].ID
	}
	for _, peer := range m.Peers {
		if urls, err := config.ParseURLs(strings.Join(peer.URLs, ",")); err == nil && covers(urls, own) && covers(own, urls) {
			return peer.ID
		}
	}
	return 0
}
