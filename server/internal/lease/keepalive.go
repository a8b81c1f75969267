package lease

import (
	"context"
	"errors"
	"io"
	"sync"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

// maxRenewals is how many keepalives of one stream are renewed together, and how many more are
// read meanwhile. Past that, flow control holds the client back.
const maxRenewals = 1024

// keepAlives is one stream. Its reader answers what needs no waiting, and queues the rest for the
// handler. The handler cannot read, since the end of its context would not interrupt that.
type keepAlives struct {
	service *Service
	stream  pb.Lease_LeaseKeepAliveServer
	woken   chan struct{} // the queue has grown, or the reader has ended

	mu    sync.Mutex
	taken sync.Cond // the queue has room, or the handler has returned
	queue []int64
	// busy says that the handler owes answers, which the reader must not overtake.
	busy bool
	// readErr is why the reader has ended.
	readErr error
	// returned says that the reader may no longer touch the service or send.
	returned bool
}

// LeaseKeepAlive implements pb.LeaseServer. All keepalives that arrive while some wait for the
// leader or the log are renewed together next, and answered in order.
func (s *Service) LeaseKeepAlive(stream pb.Lease_LeaseKeepAliveServer) error {
	k := &keepAlives{service: s, stream: stream, woken: make(chan struct{}, 1)}
	k.taken.L = &k.mu
	defer k.close()
	go k.read() // It cannot be waited for, since only the handler's return interrupts it.
	for ctx := stream.Context(); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-k.woken:
		}
		ids, err := k.take()
		for ; len(ids) > 0; ids, err = k.take() {
			if err := k.answer(ctx, ids); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (k *keepAlives) read() {
	var err error
	for err == nil {
		var request *pb.LeaseKeepAliveRequest
		if request, err = k.stream.Recv(); err == nil {
			err = k.admit(request.ID)
		}
	}
	k.mu.Lock()
	k.readErr = err
	k.mu.Unlock()
	k.wake()
}

// admit answers a keepalive, or queues it.
func (k *keepAlives) admit(id int64) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	for len(k.queue) == maxRenewals && !k.returned {
		k.taken.Wait()
	}
	if k.returned {
		return context.Canceled
	}
	if !k.busy {
		header := k.header()
		if ttl := k.service.renewAtOnce(k.stream.Context(), id); ttl != 0 {
			return k.stream.Send(&pb.LeaseKeepAliveResponse{Header: header, ID: id, TTL: ttl})
		}
		k.busy = true
		k.wake()
	}
	k.queue = append(k.queue, id)
	return nil
}

func (k *keepAlives) wake() {
	select {
	case k.woken <- struct{}{}:
	default:
	}
}

// take empties the queue. The handler has answered all that it took before.
func (k *keepAlives) take() (ids []int64, readErr error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	ids, k.queue, k.busy = k.queue, nil, len(k.queue) > 0
	k.taken.Signal()
	return ids, k.readErr
}

func (k *keepAlives) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.returned = true
	k.taken.Signal()
}

// header is taken before a renewal, so that the lease was alive at its revision. A client that
// watches from there cannot miss the deletion of the lease's keys.
func (k *keepAlives) header() *pb.ResponseHeader { return k.service.Log.Stamp(&pb.ResponseHeader{}) }

func (k *keepAlives) answer(ctx context.Context, ids []int64) error {
	header := k.header()
	ttls, err := k.service.renew(ctx, ids)
	if half := len(ids) / 2; half > 0 && errors.Is(err, rpctypes.ErrGRPCPermissionDenied) {
		// The stream ends at the first lease that is not the caller's, and those before it are renewed.
		if err := k.answer(ctx, ids[:half]); err != nil {
			return err
		}
		return k.answer(ctx, ids[half:])
	}
	if err != nil {
		return k.service.blameLeader(err)
	}
	k.service.Log.Stamp(header) // The term may have risen.
	for i, id := range ids {
		if err := k.stream.Send(&pb.LeaseKeepAliveResponse{Header: header, ID: id, TTL: ttls[i]}); err != nil {
			return err
		}
	}
	return nil
}
