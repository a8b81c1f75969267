package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/tests/v3/robustness/client"
	"go.etcd.io/etcd/tests/v3/robustness/identity"
	"go.etcd.io/etcd/tests/v3/robustness/report"
	"go.etcd.io/etcd/tests/v3/robustness/traffic"
	"go.uber.org/zap"
	"golang.org/x/time/rate"
)

const (
	requestsPerSecond = 100
	compactEvery      = 500 * time.Millisecond
	retryEvery        = 50 * time.Millisecond
	// patience bounds the wait for the last write, and for each member's watch to deliver it.
	patience = 2 * time.Minute
)

// record runs the suite's Kubernetes traffic for as long as during takes.
func record(ctx context.Context, logger *zap.Logger, endpoints []string, during func()) ([]report.ClientReport, error) {
	traffic.RequestTimeout = time.Second // At the suite's 200 ms, a busy machine would answer little.
	clients := client.NewSet(identity.NewIDProvider(), time.Now())
	defer clients.Close()
	if err := traffic.CheckEmptyDatabaseAtStart(ctx, logger, endpoints, clients); err != nil {
		return nil, err
	}
	own, err := clients.NewClient(endpoints)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var watched atomic.Int64
	go watchAll(ctx, own, &watched)
	last, collected := make(chan int64, 1), make(chan error, 1)
	go func() {
		collected <- client.CollectClusterWatchEvents(ctx, client.CollectClusterWatchEventsParam{
			Lg: logger, Endpoints: endpoints, MaxRevisionChan: last, ClientSet: clients,
		})
	}()

	var running sync.WaitGroup
	sending, stop := context.WithCancel(ctx)
	defer stop()
	if err := startTraffic(sending, &running, logger, endpoints, clients); err != nil {
		return nil, err
	}
	running.Go(func() { compact(sending, own, &watched) })
	during()
	stop()
	running.Wait()

	defer time.AfterFunc(patience, cancel).Stop()
	revision, err := writeLast(ctx, own, clients.IdentityProvider())
	if err != nil {
		return nil, err
	}
	last <- revision
	select {
	case err = <-collected:
	case <-ctx.Done():
	}
	for watched.Load() < revision && ctx.Err() == nil {
		time.Sleep(retryEvery)
	}
	if err := errors.Join(err, ctx.Err()); err != nil {
		return nil, fmt.Errorf("waiting for the watches to reach revision %d: %w", revision, err)
	}
	cancel()
	return clients.Reports(), nil
}

func startTraffic(ctx context.Context, running *sync.WaitGroup, logger *zap.Logger, endpoints []string, clients *client.ClientSet) error {
	limiter, storage := rate.NewLimiter(requestsPerSecond, requestsPerSecond), traffic.NewKubernetesStorage()
	writers := traffic.KeyValue{MemberClientCount: len(endpoints), ClusterClientCount: 2}
	watchers := traffic.Watch{MemberClientCount: len(endpoints), ClusterClientCount: 1, RevisionOffsetRange: traffic.WatchDefault.RevisionOffsetRange}
	return errors.Join(
		traffic.SimulateKeyValueTraffic(ctx, running, &writers, endpoints, clients, traffic.Kubernetes, traffic.RunTrafficLoopParam{
			QPSLimiter: limiter, IDs: clients.IdentityProvider(), Storage: storage,
			NonUniqueRequestConcurrencyLimiter: traffic.NewConcurrencyLimiter(traffic.KeyValueMedium.MaxNonUniqueRequestConcurrency),
		}),
		traffic.SimulateWatchTraffic(ctx, running, &watchers, endpoints, clients, traffic.Kubernetes, traffic.RunWatchLoopParam{
			Config: watchers, QPSLimiter: limiter, Storage: storage, Logger: logger,
		}))
}

// watchAll records the event of every revision, and keeps the newest revision in watched.
func watchAll(ctx context.Context, c *client.RecordingClient, watched *atomic.Int64) {
	for ; ctx.Err() == nil; time.Sleep(retryEvery) {
		for response := range c.Watch(ctx, "", watched.Load()+1, true, false, true) {
			for _, event := range response.Events {
				watched.Store(event.Kv.ModRevision)
			}
		}
	}
}

// compact takes the place of the suite's compaction, which could overtake watchAll.
func compact(ctx context.Context, c *client.RecordingClient, watched *atomic.Int64) {
	for last := int64(1); ctx.Err() == nil; time.Sleep(compactEvery) {
		if revision := watched.Load() - rand.Int64N(10); revision > last {
			last = revision
			attempt, cancel := context.WithTimeout(ctx, traffic.RequestTimeout)
			_, _ = c.Compact(attempt, revision) // The client records the outcome.
			cancel()
		}
	}
}

// writeLast ends the history with an acknowledged write, as the validation requires.
func writeLast(ctx context.Context, c *client.RecordingClient, ids identity.Provider) (int64, error) {
	for ; ; time.Sleep(retryEvery) {
		attempt, cancel := context.WithTimeout(ctx, 5*traffic.RequestTimeout)
		response, err := c.Put(attempt, "last", fmt.Sprint(ids.NewRequestID()))
		cancel()
		if err == nil {
			return response.Header.Revision, nil
		}
		if ctx.Err() != nil {
			return 0, fmt.Errorf("the last write: %w", err)
		}
	}
}
