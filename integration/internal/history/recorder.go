package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

const (
	// pace is the mean time between two requests of all clients together.
	pace = 25 * time.Millisecond
	// burst is how many requests Hurry sends without a pause.
	burst = 15
)

// An operation is a request, and its response if it was answered.
type operation struct {
	client   int
	request  request
	response response
	answered bool
	sent     time.Duration // since the recorder was made
	returned time.Duration
	// expired marks the end of a lease that nobody tried to revoke.
	expired bool
}

// A Recorder runs clients and keeps their history.
type Recorder struct {
	members []*clientv3.Client
	began   time.Time
	seats   seats
	hurry   chan struct{}
	onEtcd  atomic.Bool

	clients, watchers crew
	// past holds the store's keys at each revision that has been read. The compactor owns it while it runs.
	past []entries

	mu         sync.Mutex
	operations []operation
	watches    []*watch
	compaction compactionHistory
	newest     int64         // the highest revision in an answer
	term       uint64        // the highest in which a watch got events
	lastWrite  time.Duration // when the last acknowledged write was sent
}

// A crew is goroutines that stop together.
type crew struct {
	running sync.WaitGroup
	ctx     context.Context
	cancel  context.CancelFunc
}

func (c *crew) begin(ctx context.Context) context.Context {
	c.ctx, c.cancel = context.WithCancel(ctx)
	return c.ctx
}

func (c *crew) stop() {
	c.cancel()
	c.running.Wait()
}

// Record starts clients and watchers: some for each of members, which know one
// member each, and some for roaming, which knows all. The caller must call Stop.
func Record(ctx context.Context, seed uint64, roaming *clientv3.Client, members ...*clientv3.Client) *Recorder {
	return record(ctx, seed, false, roaming, members)
}

// RecordWithEtcd is Record for a cluster that runs etcd at some time. It grants no lease, since
// etcd's are not linearizable. It asks for no progress until Check, since etcd's answer may reach a
// watch that was created after the question and is still behind.
func RecordWithEtcd(ctx context.Context, seed uint64, roaming *clientv3.Client, members ...*clientv3.Client) *Recorder {
	return record(ctx, seed, true, roaming, members)
}

func record(ctx context.Context, seed uint64, etcd bool, roaming *clientv3.Client, members []*clientv3.Client) *Recorder {
	r := &Recorder{members: members, began: time.Now(), hurry: make(chan struct{}, burst), past: make([]entries, 2)}
	r.onEtcd.Store(etcd)
	sending, watching := r.clients.begin(ctx), r.watchers.begin(ctx)
	seeds := rand.New(rand.NewPCG(seed, 0))
	fork := func() *rand.Rand { return rand.New(rand.NewPCG(seed, seeds.Uint64())) }

	conns := append(slices.Clone(members), roaming)
	// A member that is cut off holds up a client's first write, just when its reads
	// are most in doubt. So each also has a client that only reads.
	mixes := [][]kind{everything, reads}
	meanPause := pace * time.Duration(len(conns)*len(mixes))
	for i, conn := range conns {
		for j, mix := range mixes {
			c := &client{id: i*len(mixes) + j, conn: conn, mix: mix, leases: !etcd, rand: fork()}
			r.clients.running.Go(func() {
				for sending.Err() == nil {
					c.step(sending, r)
					select {
					case <-time.After(time.Duration(c.rand.Int64N(int64(2 * meanPause)))):
					case <-r.hurry:
					}
				}
			})
		}
		r.startWatchers(watching, i, conn, fork())
	}
	return r
}

// Stop ends the clients and watchers.
func (r *Recorder) Stop() {
	r.clients.stop()
	r.watchers.stop()
}

// Hurry makes the clients send a burst, so that a fault meets requests in flight.
func (r *Recorder) Hurry() {
	for range burst {
		select {
		case r.hurry <- struct{}{}:
		default:
		}
	}
}

// AwaitWrite waits until a write that is sent from now on has been acknowledged.
func (r *Recorder) AwaitWrite(ctx context.Context) error {
	from := r.now()
	return cluster.Poll(ctx, func(context.Context) error {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.lastWrite <= from {
			return fmt.Errorf("no write has succeeded for %v", r.now()-from)
		}
		return nil
	})
}

func (r *Recorder) now() time.Duration { return time.Since(r.began) }

func (r *Recorder) record(ctx context.Context, client int, conn *clientv3.Client, req request) (operation, error) {
	sent := r.now()
	resp, err := call(ctx, conn, &req)
	op := operation{client: client, request: req, response: resp, answered: err == nil, sent: sent, returned: r.now()}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.operations = append(r.operations, op)
	r.newest = max(r.newest, resp.revision)
	if resp.wrote {
		r.lastWrite = max(r.lastWrite, sent)
	}
	return op, err
}
