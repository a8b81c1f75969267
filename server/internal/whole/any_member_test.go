package whole

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// slowest is less than the time after which a member gives a request up.
const slowest = 4 * time.Second

// In a cluster that has just formed, no request fails, however uneven the delays. Nor does one
// when a connection between members breaks under it, so that it must be asked again.
// Each goes to the next member, and must see what the last one did.
func TestAnyMemberTakesAnyRequest(t *testing.T) {
	three := func(s *settings) { s.members, s.auth = 3, false }
	eachSeed(t, 20, three, func(w *world) {
		for _, m := range w.machines {
			time.Sleep(w.dice.upTo(pick(w.dice, 0, 50*time.Millisecond, time.Second)))
			m.start()
		}
		w.startAll()
		var clients []*clientv3.Client
		for _, m := range w.machines {
			clients = append(clients, w.connect("", m))
		}
		ctx, cancel := context.WithTimeout(context.Background(), 10*patience)
		defer cancel()
		resets := w.dice.oneIn(2)
		if !resets {
			ctx = clientv3.WithRequireLeader(ctx)
		}
		turn := w.dice.below(len(clients))
		for range clients {
			for i, step := range anyRequests(ctx) {
				turn++
				w.lag.Store(int64(w.dice.upTo(pick(w.dice, 0, 0, 20*time.Millisecond))))
				if a, b := pick(w.dice, w.machines...), pick(w.dice, w.machines...); resets && w.dice.oneIn(2) {
					time.AfterFunc(w.dice.upTo(2*w.settings.delay+time.Duration(w.lag.Load())), func() { w.network.Reset(a.address, b.address) })
				}
				// The client repeats a read that has failed, so a lost one shows only by its time.
				began := w.now()
				if err := step(clients[turn%len(clients)]); err != nil || w.now()-began > slowest {
					w.fail("request %d at %v ended after %v with %v", i, w.machines[turn%len(clients)], w.now()-began, err)
					return
				}
				w.count("requests")
			}
		}
	})
}

func anyRequests(ctx context.Context) []func(*clientv3.Client) error {
	var lease *clientv3.LeaseGrantResponse
	var written *clientv3.PutResponse
	expect := func(err error, holds func() bool) error {
		if err == nil && !holds() {
			return errors.New("it does not see what the last one did")
		}
		return err
	}
	read := func(key string, count int64) func(*clientv3.Client) error {
		return func(c *clientv3.Client) error {
			resp, err := c.Get(ctx, key)
			return expect(err, func() bool { return resp.Count == count && resp.Header.Revision >= written.Header.Revision })
		}
	}
	return []func(*clientv3.Client) error{
		func(c *clientv3.Client) (err error) { lease, err = c.Grant(ctx, 600); return err },
		func(c *clientv3.Client) (err error) {
			written, err = c.Put(ctx, "a", "1", clientv3.WithLease(lease.ID))
			return expect(err, func() bool { return written.Header.RaftTerm != 0 })
		},
		read("a", 1),
		func(c *clientv3.Client) error {
			resp, err := c.TimeToLive(ctx, lease.ID, clientv3.WithAttachedKeys())
			return expect(err, func() bool { return len(resp.Keys) == 1 })
		},
		func(c *clientv3.Client) error {
			resp, err := c.KeepAliveOnce(ctx, lease.ID)
			return expect(err, func() bool { return resp.TTL == 600 })
		},
		func(c *clientv3.Client) error {
			resp, err := c.Txn(ctx).Then(clientv3.OpPut("b", "2"), clientv3.OpGet("a")).Commit()
			return expect(err, func() bool { return resp.Responses[1].GetResponseRange().Count == 1 })
		},
		func(c *clientv3.Client) error {
			resp, err := c.Txn(ctx).Then(clientv3.OpGet("b")).Commit()
			return expect(err, func() bool { return resp.Responses[0].GetResponseRange().Count == 1 })
		},
		func(c *clientv3.Client) error {
			resp, err := c.Leases(ctx)
			return expect(err, func() bool { return len(resp.Leases) == 1 && resp.Leases[0].ID == lease.ID })
		},
		func(c *clientv3.Client) error {
			resp, err := c.Delete(ctx, "b")
			return expect(err, func() bool { return resp.Deleted == 1 })
		},
		func(c *clientv3.Client) error { return errorOf(c.Compact(ctx, written.Header.Revision+1)) },
		func(c *clientv3.Client) error {
			if _, err := c.Get(ctx, "a", clientv3.WithRev(written.Header.Revision)); !errors.Is(err, rpctypes.ErrCompacted) {
				return fmt.Errorf("a read of a compacted revision gave %w", err)
			}
			return nil
		},
		func(c *clientv3.Client) error { return errorOf(c.Revoke(ctx, lease.ID)) },
		read("a", 0),
		func(c *clientv3.Client) error {
			resp, err := c.MemberList(ctx)
			return expect(err, func() bool {
				return len(resp.Members) == 3 && len(resp.Members[0].ClientURLs)+len(resp.Members[1].ClientURLs)+len(resp.Members[2].ClientURLs) == 3
			})
		},
	}
}
