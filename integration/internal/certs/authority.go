package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"time"
)

// A Pair is a certificate and its key.
type Pair struct {
	CertFile, KeyFile string
	tls.Certificate
}

// An Authority is a root CA.
type Authority struct {
	*Pair
	dir string
}

// NewAuthority makes a CA whose files go into a new folder in dir.
func NewAuthority(dir string) (*Authority, error) {
	dir, err := os.MkdirTemp(dir, "certs")
	if err != nil {
		return nil, err
	}
	a := &Authority{dir: dir}
	a.Pair, err = a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: filepath.Base(dir)},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	})
	return a, err
}

// Issue makes a certificate for servers and clients alike. Hosts are names or addresses.
func (a *Authority) Issue(commonName string, hosts ...string) (*Pair, error) {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: commonName},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return a.sign(template)
}

func (a *Authority) sign(template *x509.Certificate) (*Pair, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().AddDate(0, 0, 7)
	parent, signer := template, key
	if a.Pair != nil {
		parent, signer = a.Leaf, a.key()
	}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return nil, err
	}
	name := filepath.Join(a.dir, rand.Text())
	p := &Pair{CertFile: name + ".crt", KeyFile: name + ".key"}
	if err := errors.Join(writePEM(p.CertFile, "CERTIFICATE", certDER), writePEM(p.KeyFile, "PRIVATE KEY", keyDER)); err != nil {
		return nil, err
	}
	p.Certificate, err = tls.LoadX509KeyPair(p.CertFile, p.KeyFile)
	return p, err
}

func (a *Authority) key() *ecdsa.PrivateKey { return a.PrivateKey.(*ecdsa.PrivateKey) }

func writePEM(path, kind string, der []byte) error {
	return os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
}

// Revoke writes the CA's one CRL anew, in DER, and returns its path.
func (a *Authority) Revoke(pairs ...*Pair) (string, error) {
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: time.Now(), NextUpdate: a.Leaf.NotAfter}
	for _, p := range pairs {
		entry := x509.RevocationListEntry{SerialNumber: p.Leaf.SerialNumber, RevocationTime: time.Now()}
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, entry)
	}
	der, err := x509.CreateRevocationList(rand.Reader, list, a.Leaf, a.key())
	if err != nil {
		return "", err
	}
	path := filepath.Join(a.dir, "revoked.crl")
	return path, os.WriteFile(path, der, 0o600)
}

// Client returns the settings of a client that trusts the CA and shows a certificate, even to
// a server that asks for another CA's. If shown is nil, it shows none.
func (a *Authority) Client(shown *Pair) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(a.Leaf)
	if shown != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &shown.Certificate, nil }
	}
	return config
}
