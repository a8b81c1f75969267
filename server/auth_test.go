package server_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"

	"github.com/quorate-db/quorate/server"
)

const cheapHashes = "--bcrypt-cost=4"

// enableAuth makes the users root and limited, whose passwords are their names.
func (n *node) enableAuth(t *testing.T) {
	ctx := t.Context()
	n.do(ctx, t, "Auth/UserAdd", `name: "root" password: "root"`, `name: "limited" password: "limited"`)
	n.do(ctx, t, "Auth/RoleAdd", `name: "limited"`)
	n.do(ctx, t, "Auth/RoleGrantPermission", `name: "limited" perm {permType: READWRITE key: "own/" range_end: "own0"}`,
		`name: "limited" perm {permType: READ key: "r"}`, `name: "limited" perm {permType: WRITE key: "w"}`)
	n.do(ctx, t, "Auth/UserGrantRole", `user: "root" role: "root"`, `user: "limited" role: "limited"`)
	n.do(ctx, t, "Auth/AuthEnable", ``)
}

func (n *node) login(t *testing.T, user string) context.Context {
	return withToken(t.Context(), must(pb.NewAuthClient(n.conn).Authenticate(t.Context(), &pb.AuthenticateRequest{Name: user, Password: user})).Token)
}

func withToken(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, token)
}

func TestTheServersOwnCommandsPassWhileAuthIsOn(t *testing.T) {
	t.Parallel()
	nodes := startAll(t, newCluster(t, 1, cheapHashes, "--quota-backend-bytes=20000", "--auto-compaction-retention=1s"))
	n := nodes[0]
	n.enableAuth(t)
	stopAll(t, n)
	startAll(t, nodes) // It is ready only once it has published itself.
	n.expect(t.Context(), t, "KV/Put", `key: "k"`, nameless)

	root := n.login(t, "root")
	n.do(root, t, "KV/Put", `key: "old"`)
	eventually(t, "a key gets a short lease", func() bool {
		lease := must(n.LeaseGrant(root, &pb.LeaseGrantRequest{TTL: 1}))
		return errorOf(n.Put(root, &pb.PutRequest{Key: key, Lease: lease.ID})) == nil
	})
	eventually(t, "the lease expires", func() bool { return must(n.Range(root, &pb.RangeRequest{Key: key})).Count == 0 })
	eventually(t, "history is compacted", func() bool { return n.call(root, "KV/Range", `key: "old" revision: 1`) != nil })
	expectError(t, errorOf(n.Put(root, &pb.PutRequest{Key: key, Value: make([]byte, 30000)})), rpctypes.ErrGRPCNoSpace)
	eventually(t, "the alarm is raised", func() bool { return len(must(n.Alarm(root, &pb.AlarmRequest{})).Alarms) == 1 })
}

func TestKeepAlivesBeforeADeniedOneAreAnswered(t *testing.T) {
	t.Parallel()
	n := startAll(t, newCluster(t, 1, cheapHashes))[0]
	n.do(t.Context(), t, "Lease/LeaseGrant", `ID: 1 TTL: 600`, `ID: 2 TTL: 600`)
	n.do(t.Context(), t, "KV/Put", `key: "other" lease: 2`)
	n.enableAuth(t)
	const allowed = 50
	stream := must(n.LeaseKeepAlive(n.login(t, "limited")))
	for i := range int64(allowed + 1) {
		expectError(t, stream.Send(&pb.LeaseKeepAliveRequest{ID: 1 + i/allowed}), nil)
	}
	for range allowed {
		expectError(t, errorOf(stream.Recv()), nil)
	}
	expectError(t, errorOf(stream.Recv()), rpctypes.ErrGRPCPermissionDenied)
}

func TestWithoutAQuorumAMemberJudgesByWhatItKnows(t *testing.T) {
	t.Parallel()
	nodes := startAll(t, newCluster(t, 3, cheapHashes))
	n := nodes[0]
	n.enableAuth(t)
	limited := n.login(t, "limited")
	stopAll(t, nodes[1:]...)
	n.expect(limited, t, "KV/Range", `key: "r" serializable: true`, served)
	n.expect(limited, t, "KV/Range", `key: "w" serializable: true`, denied)
	n.expect(limited, t, "Status/Describe", ``, served)
	n.expect(t.Context(), t, "Status/Describe", ``, nameless)
	n.expect(withToken(t.Context(), "forged"), t, "Maintenance/Status", ``, badToken)
}

func TestStatusCommandLogsIn(t *testing.T) {
	t.Parallel()
	n := startAll(t, newCluster(t, 1, cheapHashes))[0]
	n.enableAuth(t)
	query := server.StatusQuery{Endpoints: []string{n.url}, Timeout: patience}
	if err := server.PrintStatus(t.Context(), query, io.Discard); !strings.Contains(fmt.Sprint(err), nameless) {
		t.Errorf("got %v", err)
	}
	query.User, query.Password = "limited", "limited"
	expectError(t, server.PrintStatus(t.Context(), query, io.Discard), nil)
}

// selfSigned returns a certificate for a name that is also its own authority, and a file with it and its key.
func selfSigned(t *testing.T, name string) (tls.Certificate, string) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))})
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})...)
	file := filepath.Join(t.TempDir(), "pair.pem")
	expectError(t, os.WriteFile(file, text, 0o600), nil)
	return must(tls.X509KeyPair(text, text)), file
}

func TestACertificateNamesAUserButNotThroughTheGateway(t *testing.T) {
	t.Parallel()
	own, ownFile := selfSigned(t, "root") // What a gateway would lend, if it dialed with the member's certificate.
	limited, _ := selfSigned(t, "limited")
	unnamed, _ := selfSigned(t, "")
	var authorities []byte
	for _, c := range []tls.Certificate{own, limited, unnamed} {
		authorities = append(authorities, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Certificate[0]})...)
	}
	trusted := filepath.Join(t.TempDir(), "ca.pem")
	expectError(t, os.WriteFile(trusted, authorities, 0o600), nil)
	showing := func(c *tls.Certificate) *tls.Config {
		config := &tls.Config{RootCAs: x509.NewCertPool()}
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c, nil }
		config.RootCAs.AddCert(own.Leaf)
		return config
	}

	for _, names := range []bool{true, false} {
		nodes := newCluster(t, 1, cheapHashes, "--cert-file", ownFile, "--key-file", ownFile, "--trusted-ca-file", trusted, fmt.Sprint("--client-cert-auth=", names))
		n, address := nodes[0], strings.TrimPrefix(nodes[0].url, "http://")
		n.args = append(n.args, "--listen-client-urls", "https://"+address)
		startAll(t, nodes)
		n.conn = must(grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(showing(&limited)))))
		n.enableAuth(t)
		ctx := t.Context()
		if names {
			n.expect(ctx, t, "KV/Put", `key: "w"`, served)
			n.expect(ctx, t, "KV/Range", `key: "w"`, denied)
			n.expect(n.login(t, "root"), t, "KV/Range", `key: "w"`, served)
			n.expect(withToken(ctx, "forged"), t, "KV/Put", `key: "w"`, badToken)
			ctx = metadata.AppendToOutgoingContext(ctx, "grpcgateway-accept", "*/*")
		}
		n.expect(ctx, t, "KV/Put", `key: "w"`, nameless)
		n.conn.Close()

		for certificate, want := range map[*tls.Certificate]string{&unnamed: nameless, &own: map[bool]string{true: "CommonName", false: nameless}[names]} {
			client := &http.Client{Transport: &http.Transport{TLSClientConfig: showing(certificate), DisableKeepAlives: true}}
			r := must(client.Post("https://"+address+"/v3/kv/put", "", strings.NewReader(`{"key":"dw=="}`)))
			if got := string(must(io.ReadAll(r.Body))); r.StatusCode != http.StatusBadRequest || !strings.Contains(got, want) {
				t.Errorf("got %d %s, want %s", r.StatusCode, got, want)
			}
			r.Body.Close()
		}
	}
}

func TestAJWTHoldsUntilUsersOrRolesChange(t *testing.T) {
	t.Parallel()
	_, pair := selfSigned(t, "")
	_, private, _ := strings.Cut(string(must(os.ReadFile(pair))), "-----END CERTIFICATE-----\n")
	expectError(t, os.WriteFile(pair, []byte(private), 0o600), nil)
	nodes := startAll(t, newCluster(t, 3, cheapHashes, "--auth-token=jwt,sign-method=EdDSA,priv-key="+pair))
	nodes[0].enableAuth(t)
	limited, root, n := nodes[1].login(t, "limited"), nodes[1].login(t, "root"), nodes[2]
	n.expect(limited, t, "KV/Put", `key: "w"`, served)
	n.expect(limited, t, "KV/Range", `key: "w"`, denied)

	n.do(root, t, "Auth/RoleAdd", `name: "a"`, `name: "b"`)
	const old = "etcdserver: revision of auth store is old"
	n.expect(limited, t, "KV/Put", `key: "w"`, old)
	n.expect(root, t, "KV/Range", `key: "w"`, old)
	n.expect(root, t, "KV/Txn", ``, old)
	n.expect(limited, t, "Watch/Watch", `create_request {key: "r"}`, old)
	n.expect(n.login(t, "limited"), t, "KV/Put", `key: "w"`, served)
}
