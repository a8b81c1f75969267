package server

import (
	"cmp"
	"crypto/tls"
	"net"

	"github.com/quorate-db/quorate/server/internal/bootstrap"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/server/internal/etcdfiles/takeover"
	"github.com/quorate-db/quorate/server/internal/listen"
	"github.com/quorate-db/quorate/server/internal/secure"
)

const maxMonitors = 1024

// ports is where a member listens, and with which certificates.
type ports struct {
	clientTLS, peerTLS           *secure.Side
	client, http, metrics, peers []net.Listener
	// front is nil unless a takeover may need the ports first.
	front *takeover.Front
}

func (m *member) openPorts() (err error) {
	p := &m.ports
	if p.clientTLS, err = secure.ForClients(m.cfg, m.log); err != nil {
		return err
	}
	if p.peerTLS, err = secure.ForPeers(m.cfg, m.log); err != nil {
		return err
	}
	if bootstrap.IsFirstStart(m.cfg) {
		p.front = &takeover.Front{TLS: p.clientTLS.ClientPort()}
	}
	// Metrics have a limit of their own, so that a member that refuses clients can be looked at.
	clients, monitors := listen.NewLimit(int(m.budgets.Connections), m.log), listen.NewLimit(maxMonitors, m.log)
	for _, group := range []struct {
		flag      string
		urls      config.URLs
		tls       *tls.Config
		limit     *listen.Limit
		listeners *[]net.Listener
	}{
		{"listen-client-urls", m.cfg.ListenClientURLs, p.clientTLS.ClientPort(), clients, &p.client},
		{"listen-client-http-urls", m.cfg.ListenHTTPURLs, p.clientTLS.ClientPort(), clients, &p.http},
		{"listen-metrics-urls", m.cfg.ListenMetricsURLs, p.clientTLS.ClientPort(), monitors, &p.metrics},
		{"listen-peer-urls", m.cfg.ListenPeerURLs, p.peerTLS.PeerPort(), nil, &p.peers},
	} {
		options := listen.Options{TLS: group.tls, ReusePort: m.cfg.ReusePort, Limit: group.limit}
		if p.front != nil && group.listeners != &p.peers {
			options.Guard = func(l net.Listener, plain, secure bool) net.Listener {
				return p.front.Guard(l, takeover.Use{Plain: plain, TLS: secure, Metrics: group.listeners == &p.metrics})
			}
		}
		listeners, err := listen.Open(group.flag, group.urls, options)
		if err != nil {
			return err
		}
		*group.listeners = listeners
		m.onClose(func() error { listen.Close(listeners); return nil })
	}
	return nil
}

func (p *ports) saveCertificates() error { return cmp.Or(p.clientTLS.Save(), p.peerTLS.Save()) }
