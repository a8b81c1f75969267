package secure

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/server/internal/config"
)

// The names are etcd's, since clients are pointed at them.
const selfSignedFolder, certName, keyName = "fixtures", "cert.pem", "key.pem"

// selfSigned is a certificate that the member made for itself.
type selfSigned struct {
	pair *tls.Certificate
	dir  string
	// cert and key are the PEM that is still to be saved.
	cert, key []byte
}

// loadOrSign makes a new certificate unless the data folder has one that is whole and valid.
func loadOrSign(cfg *config.Config, side string, urls config.URLs) (*selfSigned, error) {
	s := &selfSigned{dir: filepath.Join(cfg.DataDir, selfSignedFolder, side)}
	saved, err := watch(zap.NewNop(), parsePair, file{path: filepath.Join(s.dir, certName)}, file{path: filepath.Join(s.dir, keyName)})
	if err == nil && time.Now().Before(saved.value.Leaf.NotAfter) {
		s.pair = saved.value
		return s, nil
	}
	if err := s.sign(cfg.SelfSignedFor, urls); err != nil {
		return nil, fmt.Errorf("making a certificate for %ss: %w", side, err)
	}
	return s, nil
}

func (s *selfSigned) sign(years int, urls config.URLs) error {
	template := &x509.Certificate{
		Subject: pkix.Name{Organization: []string{"quorate"}},
		// A client's clock may be behind.
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(years, 0, 0),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, u := range urls {
		if ip := net.ParseIP(u.Hostname()); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, cmp.Or(u.Hostname(), "localhost"))
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	s.cert = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	s.key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	s.pair, err = parsePair([][]byte{s.cert, s.key})
	return err
}

// Save writes a new self-signed certificate into the data folder, which must by now be the
// member's. It needs no sync: one that is lost is made again.
func (s *Side) Save() error {
	own := s.selfSigned
	if own == nil || own.cert == nil {
		return nil
	}
	err := cmp.Or(
		os.MkdirAll(own.dir, 0o700),
		os.WriteFile(filepath.Join(own.dir, keyName), own.key, 0o600),
		os.WriteFile(filepath.Join(own.dir, certName), own.cert, 0o644))
	if err != nil {
		return fmt.Errorf("saving the self-signed certificate: %w", err)
	}
	return nil
}
