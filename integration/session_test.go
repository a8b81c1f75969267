package integration

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// A session talks to one member. Its methods go through the stock client and
// fail the test on an error; its stubs give errors as they are on the wire.
type session struct {
	t      *testing.T
	ctx    context.Context
	client *clientv3.Client
	kv     pb.KVClient
	leases pb.LeaseClient
}

func at(t *testing.T, m *cluster.Member) session {
	return session{t, harness.Context(t), m.Client, pb.NewKVClient(m.Conn), pb.NewLeaseClient(m.Conn)}
}

// put returns the revision that it made.
func (s session) put(key, value string, options ...clientv3.OpOption) int64 {
	s.t.Helper()
	return harness.Must(s.client.Put(s.ctx, key, value, options...))(s.t).Header.Revision
}

func (s session) get(key string, options ...clientv3.OpOption) *clientv3.GetResponse {
	s.t.Helper()
	return harness.Must(s.client.Get(s.ctx, key, options...))(s.t)
}

// read returns the keys that get finds, as pairs shows them.
func (s session) read(key string, options ...clientv3.OpOption) string {
	s.t.Helper()
	return pairs(s.get(key, options...).Kvs)
}

func (s session) revision() int64 {
	s.t.Helper()
	return s.get("any").Header.Revision
}

func (s session) txn(ops ...clientv3.Op) *clientv3.TxnResponse {
	s.t.Helper()
	return harness.Must(s.client.Txn(s.ctx).Then(ops...).Commit())(s.t)
}

func (s session) grant(ttl int64) clientv3.LeaseID {
	s.t.Helper()
	return harness.Must(s.client.Grant(s.ctx, ttl))(s.t).ID
}

func (s session) timeToLive(id clientv3.LeaseID) *clientv3.LeaseTimeToLiveResponse {
	s.t.Helper()
	return harness.Must(s.client.TimeToLive(s.ctx, id, clientv3.WithAttachedKeys()))(s.t)
}

// keepAlive sends one renewal on a raw stream.
func (s session) keepAlive(ctx context.Context, id clientv3.LeaseID) (*pb.LeaseKeepAliveResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := s.leases.LeaseKeepAlive(ctx)
	if err != nil {
		return nil, err
	}
	_ = stream.Send(&pb.LeaseKeepAliveRequest{ID: int64(id)}) // Recv gives the cause of a failure
	return stream.Recv()
}

// pairs shows keys as "a=1 b=2".
func pairs(kvs []*mvccpb.KeyValue) string {
	var texts []string
	for _, kv := range kvs {
		texts = append(texts, fmt.Sprintf("%s=%s", kv.Key, kv.Value))
	}
	return strings.Join(texts, " ")
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// errorOf drops a call's response.
func errorOf[T any](_ T, err error) error { return err }

// inTurn runs tests one after the other at a follower of one cluster, each with
// no keys to begin with.
func inTurn(t *testing.T, tests map[string]func(*testing.T, session)) {
	follower := harness.Start(t, 3).Follower()
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			s := at(t, follower)
			s.txn(clientv3.OpDelete("", clientv3.WithPrefix()))
			test(t, s)
		})
	}
}
