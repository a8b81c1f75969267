package history

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
)

const (
	// callTimeout is when a client gives a member up and tries another.
	callTimeout = 2 * time.Second
	// retryPause keeps a client from spinning while members are down.
	retryPause = 10 * time.Millisecond
)

// An operation is a request, and its response if it was answered.
type operation struct {
	client   int
	request  request
	response response
	answered bool
	sent     time.Duration // since the recorder was made
	returned time.Duration
}

// A Recorder runs clients and keeps their history. Its methods are for one
// goroutine at a time.
type Recorder struct {
	members []pb.KVClient
	clients []*client
	began   time.Time

	mu         sync.Mutex
	operations []operation
}

type client struct {
	id, sent int
	rand     *rand.Rand
	lastMod  [keyCount]int64
}

// NewRecorder returns a recorder whose clients send each request to a random
// member. The connections must not retry.
func NewRecorder(seed uint64, clients int, members ...grpc.ClientConnInterface) *Recorder {
	r := &Recorder{began: time.Now()}
	for _, conn := range members {
		r.members = append(r.members, pb.NewKVClient(conn))
	}
	for id := range clients {
		r.clients = append(r.clients, &client{id: id, rand: rand.New(rand.NewPCG(seed, uint64(id)))})
	}
	return r
}

// Around calls fault while the clients are at full speed. They get n answers
// before it begins, and n more from then on: counting answers and not seconds
// bounds the history on any machine.
func (r *Recorder) Around(ctx context.Context, n int, fault func()) error {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel() // fault may end the goroutine

	var answered, goal atomic.Int64
	// If this goroutine is slow to wake, the clients go on rather than finish early.
	goal.Store(int64(10 * n))
	warm := make(chan struct{})
	for _, c := range r.clients {
		running.Go(func() {
			for answered.Load() < goal.Load() && ctx.Err() == nil {
				if r.step(ctx, c) != nil {
					time.Sleep(retryPause)
				} else if answered.Add(1) == int64(n) {
					close(warm)
				}
			}
		})
	}
	select {
	case <-warm:
		goal.Store(answered.Load() + int64(n))
		fault()
	case <-ctx.Done():
	}
	running.Wait()
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("the clients got %d answers of %d: %w", answered.Load(), 2*n, err)
	}
	return nil
}

func (r *Recorder) step(ctx context.Context, c *client) error {
	kinds := []kind{get, get, list, put, put, put, swap, swap, remove}
	c.sent++
	req := request{kind: kinds[c.rand.IntN(len(kinds))], key: c.rand.IntN(keyCount)}
	req.value, req.expect = fmt.Sprintf("%d.%d", c.id, c.sent), c.lastMod[req.key]

	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	resp, err := r.record(ctx, c.id, r.members[c.rand.IntN(len(r.members))], req)
	if err == nil {
		c.lastMod[req.key] = resp.seen[req.key].mod
		if resp.wrote && req.kind != remove {
			c.lastMod[req.key] = resp.revision
		}
	}
	return err
}

func (r *Recorder) record(ctx context.Context, client int, member pb.KVClient, req request) (response, error) {
	sent := time.Since(r.began)
	resp, err := call(ctx, member, req)
	op := operation{client, req, resp, err == nil, sent, time.Since(r.began)}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.operations = append(r.operations, op)
	return resp, err
}

func bySent(a, b operation) int { return cmp.Compare(a.sent, b.sent) }
