package measure

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/workload"
)

const (
	// A controller's events share a lease, as in Kubernetes. Revoking the old one stands in
	// for its expiry, which no run is long enough to see.
	eventsPerLease = 20
	leaseSeconds   = 600
)

// An object is a key, and the revision at which it was last written. That is 0 while it is absent.
type object struct {
	key      string
	revision int64
}

// A controller is one client of the Kubernetes-like mix. Nobody else writes its objects, so
// it knows what every comparison and read must give.
type controller struct {
	api    *controlPlane
	id     int
	pods   []object
	events int
	lease  clientv3.LeaseID
}

func newController(api *controlPlane, id, pods int) *controller {
	c := &controller{api: api, id: id}
	for i := range pods {
		c.pods = append(c.pods, object{key: objectKey(&api.pods, id, i)})
	}
	return c
}

func (c *controller) createPods(ctx context.Context) error {
	for i := range c.pods {
		if err := c.put(ctx, &c.api.pods, &c.pods[i]); err != nil {
			return err
		}
	}
	return nil
}

// act is one operation. An update of a deleted pod creates it again.
func (c *controller) act(ctx context.Context) error {
	pod := &c.pods[rand.N(len(c.pods))]
	switch percent := rand.N(100); {
	case percent < 55:
		return c.put(ctx, &c.api.pods, pod)
	case percent < 85:
		return c.get(ctx, pod)
	case percent < 95:
		return c.recordEvent(ctx)
	case percent < 99:
		return c.swap(ctx, pod, clientv3.OpDelete(pod.key))
	default:
		return c.api.list(ctx)
	}
}

func (c *controller) put(ctx context.Context, r *resource, o *object, options ...clientv3.OpOption) error {
	err := c.swap(ctx, o, clientv3.OpPut(o.key, workload.Value(c.api.valueSize), options...))
	if err == nil {
		r.written.Add(1)
	}
	return err
}

// swap changes an object if it is still at its known revision, and else reads it.
func (c *controller) swap(ctx context.Context, o *object, change clientv3.Op) error {
	unchanged := clientv3.Compare(clientv3.ModRevision(o.key), "=", o.revision)
	response, err := c.api.client.Txn(ctx).If(unchanged).Then(change).Else(clientv3.OpGet(o.key)).Commit()
	switch {
	case err != nil:
		return err
	case !response.Succeeded:
		return errors.Join(fmt.Errorf("the comparison of %s failed", o.key), o.check((*clientv3.GetResponse)(response.Responses[0].GetResponseRange())))
	case change.IsDelete():
		o.revision = 0
	default:
		o.revision = response.Header.Revision
	}
	return nil
}

func (c *controller) get(ctx context.Context, o *object) error {
	response, err := c.api.client.Get(ctx, o.key)
	if err != nil {
		return err
	}
	return o.check(response)
}

// check also takes on what was read, so that one surprise is one failure.
func (o *object) check(read *clientv3.GetResponse) error {
	known := o.revision
	if o.revision = 0; len(read.Kvs) > 0 {
		o.revision = read.Kvs[0].ModRevision
	}
	if o.revision != known {
		return fmt.Errorf("%s is at revision %d, not %d", o.key, o.revision, known)
	}
	return nil
}

func (c *controller) recordEvent(ctx context.Context) error {
	if c.events++; c.lease == clientv3.NoLease || (c.events+c.id)%eventsPerLease == 0 {
		if err := c.dropLease(ctx); err != nil {
			return err
		}
		granted, err := c.api.client.Grant(ctx, leaseSeconds)
		if err != nil {
			return err
		}
		c.lease = granted.ID
	}
	return c.put(ctx, &c.api.events, &object{key: objectKey(&c.api.events, c.id, c.events)}, clientv3.WithLease(c.lease))
}

func (c *controller) dropLease(ctx context.Context) error {
	if c.lease == clientv3.NoLease {
		return nil
	}
	// An earlier attempt may have worked, though its answer was lost.
	if _, err := c.api.client.Revoke(ctx, c.lease); err != nil && !errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return err
	}
	c.lease = clientv3.NoLease
	return nil
}
