package secure

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/server/internal/config"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func saved(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// issue returns a certificate that is its own authority, and a file with it and its key.
func issue(t *testing.T, name, ip string) (cert []byte, path string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.ParseIP(ip)}, NotAfter: time.Now().Add(time.Hour)}
	cert = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))})
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
	return cert, saved(t, append(key, cert...))
}

// dialSelf returns the common name that a peer port sees of a member with the same settings, or its refusal.
func dialSelf(t *testing.T, flags []string) string {
	side := must(ForPeers(must(config.Parse(flags, nil)), zap.NewNop()))
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	seen := make(chan string, 1)
	go func() {
		conn := tls.Server(must(l.Accept()), side.PeerPort())
		defer conn.Close()
		if err := conn.HandshakeContext(t.Context()); err != nil {
			seen <- err.Error()
			return
		}
		seen <- "CN=" + conn.ConnectionState().PeerCertificates[0].Subject.CommonName
	}()
	if conn, err := side.Dial(t.Context(), "https://"+l.Addr().String()); err == nil {
		defer conn.Close()
	}
	return <-seen
}

func TestWhichCertificateAPeerShowsAndWhetherItGetsIn(t *testing.T) {
	var authorities []byte
	files := map[string]string{}
	for name, ip := range map[string]string{"serving": "127.0.0.1", "dialing": "127.0.0.1", "elsewhere": "127.0.0.2"} {
		cert, path := issue(t, name, ip)
		authorities, files[name] = append(authorities, cert...), path
	}
	_, files["stranger"] = issue(t, "stranger", "127.0.0.1")
	for _, c := range []struct {
		dialing string
		skip    bool
		want    string
	}{
		{"", false, "CN=serving"},
		{"dialing", false, "CN=dialing"},
		{"elsewhere", false, "does not name 127.0.0.1"},
		{"elsewhere", true, "CN=elsewhere"},
		{"stranger", true, "unknown authority"},
	} {
		got := dialSelf(t, []string{
			"--peer-cert-file", files["serving"], "--peer-key-file", files["serving"], "--peer-trusted-ca-file", saved(t, authorities),
			"--peer-client-cert-file", files[c.dialing], "--peer-client-key-file", files[c.dialing],
			fmt.Sprint("--peer-skip-client-san-verification=", c.skip),
		})
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestTheLocalAddressIsTheFirstAdvertisedOneBeyondLoopback(t *testing.T) {
	for urls, want := range map[string]string{
		"http://a.test:1,http://127.0.0.1:1":                       "<nil>",
		"http://127.0.0.1:1,http://192.0.2.1:1,http://192.0.2.2:1": "192.0.2.1:0",
	} {
		cfg := must(config.Parse([]string{"--feature-gates=SetMemberLocalAddr=true", "--initial-advertise-peer-urls", urls}, nil))
		if got := fmt.Sprint(localAddress(cfg.AdvertisePeerURLs)); !cfg.DialFromAdvertised || got != want {
			t.Errorf("%s: got %s, with the gate %t", urls, got, cfg.DialFromAdvertised)
		}
	}
}
