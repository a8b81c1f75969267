package server

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/budget"
	"github.com/quorate-db/quorate/server/internal/listen"
	"github.com/quorate-db/quorate/server/internal/rpc"
	"github.com/quorate-db/quorate/server/internal/web"
)

// drainTimeout is how long a stopping member lets its calls finish.
const drainTimeout = 2 * time.Second

// serve answers on the client ports until close.
func (m *member) serve() {
	rpcs := rpc.NewServer(m.gate, m.cfg.MaxRequestBytes, append(connectionOptions(m.cfg), grpc.ForceServerCodecV2(m.meter.Codec(budget.Codec(rpc.Codec()))))...)
	m.rpcs = rpcs
	m.addServices(budget.Registrar(m.meter.Registrar(rpcs)))
	routes := m.routes()
	m.addGateway(routes, rpcs)
	pages := web.NewServer(m.guard(routes), streamLimit(m.cfg), m.log)
	monitors := web.NewServer(m.monitorRoutes(), streamLimit(m.cfg), m.log)

	var (
		serving   sync.WaitGroup
		splitters []*listen.Splitter
	)
	// answer serves some ports. What asks there for a server that is nil is hung up on.
	answer := func(ports []net.Listener, rpcs *grpc.Server, pages *http.Server) {
		if len(ports) == 0 {
			return
		}
		split := listen.Split(ports, m.log)
		splitters = append(splitters, split)
		if rpcs == nil {
			split.GRPC().Close()
		} else {
			serving.Go(func() { m.logServeError(rpcs.Serve(split.GRPC())) })
		}
		if pages == nil {
			split.HTTP().Close()
		} else {
			serving.Go(func() { m.logServeError(pages.Serve(split.HTTP())) })
		}
	}
	if len(m.ports.http) == 0 {
		answer(m.ports.client, rpcs, pages)
	} else {
		answer(m.ports.client, rpcs, nil)
		answer(m.ports.http, nil, pages)
	}
	answer(m.ports.metrics, nil, monitors)
	m.onClose(func() error {
		for _, split := range splitters {
			split.Close()
		}
		m.gate.Close()
		monitors.Close()
		drain(rpcs, pages)
		serving.Wait()
		return nil
	})
}

func (m *member) logServeError(err error) {
	if err != nil && !errors.Is(err, net.ErrClosed) && !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, grpc.ErrServerStopped) {
		m.log.Error("stopped serving clients", zap.Error(err))
	}
}

// drain tells clients to go elsewhere, and after drainTimeout hangs up on them.
func drain(rpcs *grpc.Server, pages *http.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	var draining sync.WaitGroup
	draining.Go(func() {
		if pages.Shutdown(ctx) != nil {
			pages.Close()
		}
	})
	drained := make(chan struct{})
	draining.Go(func() {
		rpcs.GracefulStop()
		close(drained)
	})
	select {
	case <-drained:
	case <-ctx.Done():
		rpcs.Stop()
	}
	draining.Wait()
}

// becomeReady publishes the member's profile and catches up, and then opens the gate. After
// a crash the store is older than what clients have seen, so not even a serializable read
// may come before that.
func (m *member) becomeReady(ctx context.Context, announce func()) {
	profile := &commandpb.MemberProfile{
		Id: uint64(m.identity.Member), Name: m.cfg.Name, ClientUrls: m.cfg.AdvertiseClientURLs.Strings(), Folder: uint64(m.folderID),
	}
	for {
		_, err := m.replica.Propose(ctx, commandpb.Kind_KIND_MEMBER_PUBLISH, profile)
		if err == nil {
			err = m.replica.Barrier(ctx)
		}
		if err == nil {
			break
		}
		select {
		case <-time.After(m.cfg.Heartbeat):
			m.log.Warn("not serving yet: waiting to catch up with a quorum", zap.Error(err))
		case <-ctx.Done():
			return
		}
	}
	if !m.checkHashesAtStart(ctx) {
		return
	}
	announce()
	m.gate.Open()
	m.log.Info("ready to serve client requests", zap.Strings("client-urls", profile.ClientUrls))
	m.store.Repaired()
}

// handOver spares the cluster an election when its leader stops.
func (m *member) handOver() {
	status := m.node.Status()
	successor := func(p consensus.PeerStatus) bool {
		peer, _ := status.Membership.Peer(p.ID)
		return p.ID != m.identity.Member && p.Connected && !peer.Learner
	}
	if status.Leader != m.identity.Member || !slices.ContainsFunc(status.Peers, successor) {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), min(m.cfg.ElectionTimeout, drainTimeout))
	defer cancel()
	if err := m.node.HandOver(ctx, 0); err != nil {
		m.log.Info("stopping without a successor", zap.Error(err))
	}
}
