package cluster

import (
	"crypto/tls"
	"strings"

	"github.com/quorate-db/quorate/integration/internal/certs"
)

// newAuthority gives the cluster its CA, and its clients a certificate that names no user.
func (c *Cluster) newAuthority() (err error) {
	if c.Authority, err = certs.NewAuthority(c.config.Dir); err != nil {
		return err
	}
	c.ClientPair, err = c.Authority.Issue("")
	return err
}

// ClientTLS returns what a client needs to connect, which is nil without TLS.
func (c *Cluster) ClientTLS() *tls.Config {
	if c.Authority == nil {
		return nil
	}
	return c.Authority.Client(c.ClientPair)
}

// secure puts both of a member's ports under TLS, with certificates required.
func (c *Cluster) secure(m *Member) (err error) {
	if m.Pair, err = c.Authority.Issue(m.Name, "127.0.0.1", "localhost"); err != nil {
		return err
	}
	for _, url := range []*string{&m.ClientURL, &m.PeerURL, &m.ListenPeerURL} {
		*url = strings.Replace(*url, "http:", "https:", 1)
	}
	var flags []string
	for _, side := range []string{"--", "--peer-"} {
		flags = append(flags, side+"cert-file="+m.Pair.CertFile, side+"key-file="+m.Pair.KeyFile,
			side+"trusted-ca-file="+c.Authority.CertFile, side+"client-cert-auth")
	}
	m.Flags = append(flags, m.Flags...)
	return nil
}
