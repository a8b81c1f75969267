package server

import (
	"cmp"
	"crypto/tls"
	"math"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"

	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/server/internal/listen"
	"github.com/quorate-db/quorate/server/internal/secure"
)

// ports is where a member listens, and with which certificates.
type ports struct {
	clientTLS, peerTLS           *secure.Side
	client, http, metrics, peers []net.Listener
}

func (m *member) openPorts() (err error) {
	p := &m.ports
	if p.clientTLS, err = secure.ForClients(m.cfg, m.log); err != nil {
		return err
	}
	if p.peerTLS, err = secure.ForPeers(m.cfg, m.log); err != nil {
		return err
	}
	for _, group := range []struct {
		flag      string
		urls      config.URLs
		tls       *tls.Config
		listeners *[]net.Listener
	}{
		{"listen-client-urls", m.cfg.ListenClientURLs, p.clientTLS.ClientPort(), &p.client},
		{"listen-client-http-urls", m.cfg.ListenHTTPURLs, p.clientTLS.ClientPort(), &p.http},
		{"listen-metrics-urls", m.cfg.ListenMetricsURLs, p.clientTLS.ClientPort(), &p.metrics},
		{"listen-peer-urls", m.cfg.ListenPeerURLs, p.peerTLS.PeerPort(), &p.peers},
	} {
		listeners, err := listen.Open(group.flag, group.urls, listen.Options{TLS: group.tls, ReusePort: m.cfg.ReusePort})
		if err != nil {
			return err
		}
		*group.listeners = listeners
		m.onClose(func() error { listen.Close(listeners); return nil })
	}
	return nil
}

func (p *ports) saveCertificates() error { return cmp.Or(p.clientTLS.Save(), p.peerTLS.Save()) }

// connectionOptions are the flags that bear on a client's gRPC connection.
func connectionOptions(cfg *config.Config) []grpc.ServerOption {
	pings := keepalive.ServerParameters{Time: cfg.KeepaliveEvery, Timeout: cfg.KeepaliveWithin}
	if pings.Time == 0 || pings.Timeout == 0 {
		pings.Time = math.MaxInt64 // never
	}
	return []grpc.ServerOption{
		grpc.Creds(listen.Credentials{}),
		grpc.MaxConcurrentStreams(uint32(cfg.MaxStreams)),
		grpc.KeepaliveParams(pings),
		// gRPC would take zero for five minutes.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: max(cfg.KeepaliveMinTime, time.Nanosecond)}),
	}
}
