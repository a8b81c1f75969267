package harness

import (
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// logLines is how much of each member's log a failed test shows.
const logLines = 40

// A Cluster belongs to one test, and its methods fail that test.
type Cluster struct {
	*cluster.Cluster
	t testing.TB
}

// An Option changes a cluster before it is made.
type Option func(testing.TB, *cluster.Config)

// Flags passes flags to every member. For one member's, change its Flags
// between New and Start.
func Flags(flags ...string) Option {
	return func(_ testing.TB, c *cluster.Config) { c.Flags = append(c.Flags, flags...) }
}

// Proxied gives the cluster a Network, or skips the test where there can be none.
func Proxied(t testing.TB, c *cluster.Config) {
	if !cluster.HasProcfs {
		t.Skip("the proxy between members needs Linux")
	}
	c.Proxied = true
}

// Steady is for a test that needs its leader to stay, or that sends much data. On a
// busy machine a stall can outlast the default election timeout, or a request's.
// A leader that is killed is still replaced at once, but the shortest lease is 15 s.
func Steady(_ testing.TB, c *cluster.Config) {
	if !SubjectIsEtcd() { // It would wait as long for its first leader.
		c.Flags = append(c.Flags, "--election-timeout=10000")
	}
}

// TLS makes clients and peers show certificates of the cluster's Authority.
func TLS(_ testing.TB, c *cluster.Config) { c.TLS = true }

// RealEtcd runs etcd, whatever the subject is.
func RealEtcd(t testing.TB, c *cluster.Config) { c.Program = Must(programs.Etcd())(t) }

// New prepares a cluster of the subject, and starts none of its members.
func New(t testing.TB, size int, options ...Option) *Cluster {
	t.Helper()
	config := cluster.Config{Size: size, Dir: t.TempDir()}
	for _, option := range options {
		option(t, &config)
	}
	if config.Program == "" {
		config.Program = Subject(t)
	}
	c := Must(cluster.New(config))(t)
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
		if t.Failed() {
			for _, m := range c.Members {
				t.Logf("the log of %s ends:\n%s", m.Name, m.LogTail(logLines))
			}
		}
	})
	return &Cluster{c, t}
}

// Start returns a cluster in which every member serves.
func Start(t testing.TB, size int, options ...Option) *Cluster {
	t.Helper()
	c := New(t, size, options...)
	c.Start(c.Members...)
	return c
}

// Start starts members that are down, and waits until they serve.
func (c *Cluster) Start(members ...*cluster.Member) {
	c.t.Helper()
	Check(c.t, cluster.Start(Context(c.t), members...))
}

// Restart kills members as kill -9 does, and starts them again.
func (c *Cluster) Restart(members ...*cluster.Member) {
	c.t.Helper()
	cluster.Kill(members...)
	c.Start(members...)
}

// Leader waits until the members that are up agree on a leader, and returns it.
func (c *Cluster) Leader() *cluster.Member {
	c.t.Helper()
	return c.LeaderAmong(c.Members...)
}

// LeaderAmong is Leader for one side of a partition.
func (c *Cluster) LeaderAmong(members ...*cluster.Member) *cluster.Member {
	c.t.Helper()
	return Must(cluster.WaitLeader(Context(c.t), members...))(c.t)
}

// Follower returns a member that is up and does not lead.
func (c *Cluster) Follower() *cluster.Member {
	c.t.Helper()
	for _, m := range c.Others(c.Leader()) {
		if m.Up() {
			return m
		}
	}
	c.t.Fatal("no follower is up")
	return nil
}

// Client returns a new stock client that knows every member.
func (c *Cluster) Client() *clientv3.Client {
	c.t.Helper()
	client := Must(cluster.NewTLSClient(c.ClientTLS(), c.Endpoints()...))(c.t)
	c.t.Cleanup(func() { client.Close() })
	return client
}
