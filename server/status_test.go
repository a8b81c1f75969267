package server_test

import (
	"crypto/tls"
	"crypto/x509"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/quorate-db/quorate/server"
)

func TestStatusTakesACertificateWithoutAQuorum(t *testing.T) {
	t.Parallel()
	own, file := selfSigned(t, "limited")
	secured := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{own}}
	secured.RootCAs.AddCert(own.Leaf)
	nodes := newCluster(t, 2, cheapHashes, "--cert-file", file, "--key-file", file, "--trusted-ca-file", file, "--client-cert-auth")
	n, address := nodes[0], strings.TrimPrefix(nodes[0].url, "http://")
	n.args = append(n.args, "--listen-client-urls", n.url+",https://"+address)
	startAll(t, nodes)
	n.conn = must(grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(secured))))
	defer n.conn.Close()
	n.enableAuth(t)
	stopAll(t, nodes[1])

	eventually(t, "the status names the missing voter", func() bool {
		var out strings.Builder
		if err := server.PrintStatus(t.Context(), server.StatusQuery{Endpoints: []string{address}, TLS: secured, Timeout: patience}, &out); err != nil {
			t.Fatal(err)
		}
		return strings.Contains(out.String(), "Votes are missing from")
	})
	err := server.PrintStatus(t.Context(), server.StatusQuery{Endpoints: []string{n.url}, Timeout: patience}, &strings.Builder{})
	if err == nil || !strings.Contains(err.Error(), nameless) {
		t.Errorf("without a certificate: got %v", err)
	}
}
