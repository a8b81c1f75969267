package secure

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/server/internal/config"
)

// lookupTimeout bounds all the name lookups for one peer's certificate.
const lookupTimeout = 3 * time.Second

// Dial is a wire.Dialer. It resolves the name anew each time, since a peer may come back at
// another address.
func (s *Side) Dial(ctx context.Context, peerURL string) (net.Conn, error) {
	u, err := url.Parse(peerURL)
	if err != nil {
		return nil, err
	}
	network, address := config.Address(u)
	var dialer net.Dialer
	if network == "tcp" && s.cfg.DialFromAdvertised {
		dialer.LocalAddr = localAddress(s.cfg.AdvertisePeerURLs)
	}
	if !config.IsTLS(u) {
		return host.Dial(&dialer, ctx, network, address)
	}

	c := s.common()
	c.ServerName = cmp.Or(u.Hostname(), "localhost")
	c.InsecureSkipVerify = s.selfSigned != nil
	c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if s.dialing != nil {
			return s.dialing.lastGood(), nil
		}
		return s.certificate(), nil
	}
	return (&tls.Dialer{NetDialer: &dialer, Config: c}).DialContext(ctx, network, address)
}

func localAddress(advertised config.URLs) net.Addr {
	for _, u := range advertised {
		if ip := net.ParseIP(u.Hostname()); ip != nil && !ip.IsLoopback() && !ip.IsUnspecified() {
			return &net.TCPAddr{IP: ip}
		}
	}
	return nil
}

type resolver interface {
	LookupAddr(ctx context.Context, address string) (names []string, err error)
	LookupHost(ctx context.Context, name string) (addresses []string, err error)
}

// checkOrigin requires that a certificate which names any hosts names the one that it came
// from: as an address, as a name that resolves to it, or as the name that it resolves to.
func checkOrigin(ctx context.Context, dns resolver, cert *x509.Certificate, from net.Addr) error {
	origin, isTCP := from.(*net.TCPAddr)
	if !isTCP || len(cert.IPAddresses)+len(cert.DNSNames) == 0 || slices.ContainsFunc(cert.IPAddresses, origin.IP.Equal) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	// A lookup that fails matches nothing. They run at once, so that a slow one holds up no other.
	matches := make(chan bool, len(cert.DNSNames)+1)
	for _, name := range cert.DNSNames {
		go func() {
			addresses, _ := dns.LookupHost(ctx, name)
			matches <- slices.ContainsFunc(addresses, func(a string) bool { return origin.IP.Equal(net.ParseIP(a)) })
		}()
	}
	go func() {
		var names []string
		if len(cert.DNSNames) > 0 {
			names, _ = dns.LookupAddr(ctx, origin.IP.String())
		}
		matches <- slices.ContainsFunc(names, func(name string) bool { return covers(cert.DNSNames, name) })
	}()
	matched := false
	for range cap(matches) {
		if <-matches {
			matched = true
			cancel()
		}
	}
	if !matched {
		return fmt.Errorf("the certificate does not name %s, which it came from; see --peer-skip-client-san-verification", origin.IP)
	}
	return nil
}

// covers lets a wildcard stand for several labels, as etcd does.
func covers(patterns []string, name string) bool {
	name = strings.TrimSuffix(name, ".")
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		return pattern == name || strings.HasPrefix(pattern, "*.") && strings.HasSuffix(name, pattern[1:])
	})
}
