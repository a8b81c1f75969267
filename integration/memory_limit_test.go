package integration

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

var overloadTime = flag.Duration("overload", 12*time.Second, "how long the members with a memory limit are overloaded")

const (
	// The benchmark has 200 writers. Of these, every tenth has large values.
	crowdWriters           = 2000
	smallValue, largeValue = 256, 512 << 10
	// These are for each member that has clients.
	unreadStreams, unreadGets, listers = 2000, 20_000, 8
)

// crowd is the clients of an overloaded cluster.
type crowd struct {
	t       *testing.T
	ctx     context.Context
	running sync.WaitGroup
	// acknowledged has the number of each writer's last put that succeeded.
	acknowledged    [crowdWriters]uint64
	served, refused atomic.Int64
}

func isLarge(writer int) bool { return writer%10 == 0 }

func writerKey(writer int) []byte {
	if isLarge(writer) {
		return fmt.Appendf(nil, "w/large/%d", writer)
	}
	return fmt.Appendf(nil, "w/small/%d", writer)
}

// repeat makes a call again and again. It may be refused or time out, and fail in no other way.
func (c *crowd) repeat(call func() error) {
	c.running.Go(func() {
		for {
			switch err := call(); {
			case c.ctx.Err() != nil:
				return
			case err == nil:
				c.served.Add(1)
			case errors.Is(err, rpctypes.ErrGRPCRequestTooManyRequests):
				c.refused.Add(1)
				time.Sleep(200 * time.Millisecond)
			case !errors.Is(err, rpctypes.ErrGRPCTimeout):
				if !c.t.Failed() {
					c.t.Errorf("a call gave %v", err)
				}
				return
			}
		}
	})
}

func (c *crowd) write(conn *grpc.ClientConn, writer int) {
	put, number := &pb.PutRequest{Key: writerKey(writer), Value: make([]byte, smallValue)}, uint64(0)
	if isLarge(writer) {
		put.Value = make([]byte, largeValue)
	}
	c.repeat(func() error {
		number++
		binary.BigEndian.PutUint64(put.Value, number)
		_, err := pb.NewKVClient(conn).Put(c.ctx, put)
		if err == nil {
			c.acknowledged[writer] = number
		}
		return err
	})
}

func (c *crowd) list(m *cluster.Member) {
	c.repeat(func() error {
		r, err := pb.NewKVClient(m.Conn).Range(c.ctx, wholeList())
		return wantWholeList(len(r.GetKvs()), err)
	})
}

// watchWithoutReading opens streams for new events, and for old ones. They may be refused or hung up on.
func (c *crowd) watchWithoutReading(m *cluster.Member) {
	conn := dialNarrow(c.t, m)
	c.running.Go(func() {
		for i := range unreadStreams {
			create := &pb.WatchCreateRequest{Key: writerKey(i), PrevKv: true}
			if i%2 == 1 {
				create.Key, create.RangeEnd, create.StartRevision = []byte("k"), []byte("x"), 1
			}
			if stream, err := pb.NewWatchClient(conn).Watch(c.ctx); err == nil {
				_ = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: create}})
			}
		}
	})
}

// getWithoutReading asks for small answers, and takes none. It may be refused or hung up on.
func (c *crowd) getWithoutReading(m *cluster.Member, key string) {
	var deaf atomic.Bool
	conn := harness.Must(grpc.NewClient("passthrough:///"+addressOf(m.ClientURL), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
			return deafSocket{socket, &deaf, c.ctx}, err
		})))(c.t)
	c.t.Cleanup(func() { conn.Close() })
	get := &pb.RangeRequest{Key: []byte(key), Serializable: true}
	harness.Must(pb.NewKVClient(conn).Range(c.ctx, get))(c.t)
	deaf.Store(true)
	c.running.Go(func() {
		for range unreadGets {
			if call, err := conn.NewStream(c.ctx, &grpc.StreamDesc{}, pb.KV_Range_FullMethodName); err == nil {
				_ = call.SendMsg(get)
			}
		}
	})
}

// deafSocket reads nothing from when deaf is set until a context ends.
type deafSocket struct {
	net.Conn
	deaf  *atomic.Bool
	until context.Context
}

func (s deafSocket) Read(p []byte) (int, error) {
	if s.deaf.Load() {
		<-s.until.Done()
	}
	return s.Conn.Read(p)
}

// wantEveryVersion reads a watch of keys that are only put, until the key "last".
func wantEveryVersion(events clientv3.WatchChan) error {
	versions := map[string]int64{}
	for response := range events {
		for _, e := range response.Events {
			key := string(e.Kv.Key)
			if versions[key]++; e.Kv.Version != versions[key] {
				return fmt.Errorf("the watch gave version %d of %s, want %d", e.Kv.Version, key, versions[key])
			} else if strings.HasSuffix(key, "last") {
				return nil
			}
		}
	}
	return errors.New("the watch has ended")
}

func startConfined(t *testing.T, size int, bytes int64) *harness.Cluster {
	harness.QuorateOnly(t, "it does not keep to a memory limit")
	c := harness.New(t, size, harness.Steady)
	for _, m := range c.Members {
		harness.Confine(t, m, bytes)
	}
	c.Start(c.Members...)
	return c
}

func TestTenTimesTheLoadIn512MiB(t *testing.T) {
	c := startConfined(t, 3, 512<<20)
	leader := c.Leader()
	follower, frozen := c.Others(leader)[0], c.Others(leader)[1]
	s := at(t, leader)
	for i := range listKeys {
		s.put(fmt.Sprint("k", i), strings.Repeat("v", listValueBytes))
	}
	s.put("get", strings.Repeat("v", 30_000))
	watched, events := make(chan error, 1), s.client.Watch(s.ctx, "w/small/", clientv3.WithPrefix(), clientv3.WithRev(1), clientv3.WithCreatedNotify())
	<-events
	go func() { watched <- wantEveryVersion(events) }()

	load, end := context.WithCancel(t.Context())
	defer end()
	crowd := &crowd{t: t, ctx: load}
	for half, m := range []*cluster.Member{leader, follower} {
		crowd.getWithoutReading(m, "get")
		crowd.watchWithoutReading(m)
		for range listers {
			crowd.list(m)
		}
		forSmall := dialNarrow(t, m) // On one connection they would wait for the large values.
		for writer := half * crowdWriters / 2; writer < (half+1)*crowdWriters/2; writer++ {
			if isLarge(writer) {
				crowd.write(m.Conn, writer)
			} else {
				crowd.write(forSmall, writer)
			}
		}
	}
	frozen.Pause()
	time.Sleep(*overloadTime / 2)
	frozen.Resume()
	time.Sleep(*overloadTime / 2)
	end()
	crowd.running.Wait()
	t.Logf("%d calls were served, and %d refused", crowd.served.Load(), crowd.refused.Load())
	for _, m := range c.Members {
		if !m.Up() {
			t.Fatalf("%s has ended: %v", m.Name, m.Process().Wait())
		}
	}
	equal(t, "calls were served", crowd.served.Load() > 0, true)

	for _, m := range c.Members {
		s := at(t, m)
		harness.Eventually(t, m.Name+" takes writes again", func(ctx context.Context) error { return errorOf(s.client.Put(ctx, "after", "v")) })
		for writer, number := range crowd.acknowledged {
			if number == 0 {
				continue
			}
			// A put whose outcome is unknown may have come later, but never an older one.
			if kvs := s.get(string(writerKey(writer))).Kvs; len(kvs) == 0 || binary.BigEndian.Uint64(kvs[0].Value) < number {
				t.Fatalf("%s has lost put %d of %s", m.Name, number, writerKey(writer))
			}
		}
		harness.Check(t, wantWholeList(len(s.get("k", clientv3.WithPrefix()).Kvs), nil))
		t.Logf("%s took %d MiB, and was short of memory: %t", m.Name,
			harness.Must(m.Process().Usage())(t).PeakRSS>>20, strings.Contains(m.Log(), "memory is near its limit"))
	}
	s.put("w/small/last", "")
	harness.Check(t, <-watched)
}

func TestAFollowerWithLittleMemoryFollowsALeaderWithMuch(t *testing.T) {
	harness.QuorateOnly(t, "it does not keep to a memory limit")
	c := harness.Start(t, 3, harness.Steady, harness.Flags("--max-request-bytes=9000000"))
	leader, small := c.Leader(), c.Follower()
	small.Kill()
	harness.Confine(t, small, 256<<20)
	c.Start(small)
	value := make([]byte, 8<<20) // more than its pipeline, and as much as its backlog
	put := func(m *cluster.Member, i int) error {
		return errorOf(pb.NewKVClient(m.Conn).Put(harness.Context(t), &pb.PutRequest{Key: fmt.Append(nil, "k", i), Value: value}))
	}
	atOnce(t, 6, func(i int) error { return put(leader, i) })
	harness.Check(t, put(small, 6))
	equal(t, "its keys", at(t, small).get("k", clientv3.WithPrefix(), clientv3.WithCountOnly()).Count, 7)
}

func TestKeysThatFillTheMemoryAreRefusedUntilSomeAreDeleted(t *testing.T) {
	const keyBytes = 2000
	m := startConfined(t, 1, 128<<20).Members[0]
	s := at(t, m)
	lease := harness.Must(s.client.Grant(s.ctx, 600))(t).ID
	var next atomic.Int64
	atOnce(t, 16, func(int) (err error) {
		for err == nil { // Keys stay in memory, so long ones fill it soon.
			_, err = s.kv.Put(s.ctx, &pb.PutRequest{Key: fmt.Appendf(nil, "k%06d%s", next.Add(1), strings.Repeat("k", keyBytes))})
		}
		return wantAnswer(status.Convert(err).Message(), "etcdserver: too many requests")
	})
	harness.Must(m.Status(s.ctx))(t)
	harness.Must(s.client.KeepAliveOnce(s.ctx, lease))(t)
	deleted := harness.Must(s.client.Delete(s.ctx, "k", clientv3.WithPrefix()))(t)
	t.Logf("%d MiB of keys were taken", deleted.Deleted*keyBytes>>20)
	harness.Must(s.client.Compact(s.ctx, deleted.Header.Revision))(t)
	harness.Eventually(t, "writes are taken again", func(ctx context.Context) error { return errorOf(s.client.Put(ctx, "after", "v")) })
}
