package server_test

import (
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/quorate-db/quorate/server"
)

const patience = time.Minute

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// node is a member in this process, and a client of it.
type node struct {
	*server.Server
	pb.KVClient
	pb.LeaseClient
	pb.ClusterClient
	pb.MaintenanceClient
	conn *grpc.ClientConn
	url  string
	args []string
}

// freeURL picks a port below those that the system hands out, so that it stays free across a
// restart. A UDP socket of the same number keeps other tests, in any process, from picking it.
func freeURL(t *testing.T) string {
	for range 1000 {
		address := fmt.Sprint("127.0.0.1:", 10000+rand.IntN(9000))
		claim, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { claim.Close() })
		if l, err := net.Listen("tcp", address); err == nil {
			l.Close()
			return "http://" + address
		}
	}
	t.Fatal("no free port")
	return ""
}

// newCluster starts no member yet.
func newCluster(t *testing.T, size int, flags ...string) []*node {
	var nodes []*node
	var peers []string
	for i := range size {
		name, client, peer := fmt.Sprint("m", i), freeURL(t), freeURL(t)
		peers = append(peers, name+"="+peer)
		nodes = append(nodes, &node{url: client, args: append([]string{
			"--name", name, "--data-dir", t.TempDir(), "--log-level=error", "--heartbeat-interval=30", "--election-timeout=300",
			"--listen-client-urls", client, "--advertise-client-urls", client, "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
		}, flags...)})
	}
	for _, n := range nodes {
		n.args = append(n.args, "--initial-cluster", strings.Join(peers, ","))
	}
	return nodes
}

func (n *node) start(t *testing.T) {
	member := must(server.Start(must(server.ParseConfig(n.args, nil))))
	conn := must(grpc.NewClient(strings.TrimPrefix(n.url, "http://"), grpc.WithTransportCredentials(insecure.NewCredentials())))
	n.Server, n.conn = member, conn
	n.KVClient, n.LeaseClient = pb.NewKVClient(conn), pb.NewLeaseClient(conn)
	n.ClusterClient, n.MaintenanceClient = pb.NewClusterClient(conn), pb.NewMaintenanceClient(conn)
	t.Cleanup(func() {
		conn.Close()
		if err := member.Stop(); err != nil {
			t.Errorf("stopping: %v", err)
		}
	})
}

func startAll(t *testing.T, nodes []*node) []*node {
	for _, n := range nodes {
		n.start(t)
	}
	for _, n := range nodes {
		select {
		case <-n.Ready():
		case <-time.After(patience):
			t.Fatal("a member did not become ready")
		}
	}
	return nodes
}

func stopAll(t *testing.T, nodes ...*node) {
	for _, n := range nodes {
		if err := n.Stop(); err != nil {
			t.Fatal(err)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never saw that", what)
		}
	}
}

// leaderFirst reorders the nodes.
func leaderFirst(t *testing.T, nodes []*node) {
	eventually(t, "a member leads", func() bool {
		for i, n := range nodes {
			if s := must(n.Status(t.Context(), &pb.StatusRequest{})); s.Leader == s.Header.MemberId {
				nodes[0], nodes[i] = n, nodes[0]
				return true
			}
		}
		return false
	})
}
