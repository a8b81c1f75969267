package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// leaseTTL is short, so that leases expire. The server may raise it.
const leaseTTL = time.Second

func keyName(key int) string { return string(rune('a' + key)) }

func keyIndex(name []byte) int { return int(name[0] - 'a') }

var allKeys = clientv3.WithRange(keyName(keyCount))

func toEntry(kv *mvccpb.KeyValue) entry {
	return entry{string(kv.GetValue()), kv.GetCreateRevision(), kv.GetModRevision(), kv.GetVersion(), clientv3.LeaseID(kv.GetLease())}
}

func toEntries(kvs ...*mvccpb.KeyValue) (es entries) {
	for _, kv := range kvs {
		if kv != nil {
			es[keyIndex(kv.Key)] = toEntry(kv)
		}
	}
	return es
}

// call sends a request, and fills in the lease of a grant. The response means
// nothing if there is an error.
//
// The client sends a KV write at most once, but may repeat any other request. So
// a revocation that finds no lease may be what ended it.
func call(ctx context.Context, c *clientv3.Client, r *request) (resp response, err error) {
	switch r.kind {
	case get:
		resp, err = read(ctx, c, r.key)
	case list:
		resp, err = read(ctx, c, 0, allKeys)
	case peek:
		resp, err = read(ctx, c, 0, allKeys, clientv3.WithSerializable())
	case put, remove:
		resp, err = write(ctx, c, *r)
	case swap, move:
		resp, err = transact(ctx, c, *r)
	default:
		resp, err = callLease(ctx, c, r)
	}
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return response{gone: true}, nil
	}
	return resp, err
}

func read(ctx context.Context, c *clientv3.Client, key int, options ...clientv3.OpOption) (response, error) {
	resp, err := c.Get(ctx, keyName(key), options...)
	if err != nil {
		return response{}, err
	}
	return response{revision: resp.Header.Revision, seen: toEntries(resp.Kvs...)}, nil
}

func write(ctx context.Context, c *clientv3.Client, r request) (response, error) {
	if r.kind == remove {
		resp, err := c.Delete(ctx, keyName(r.key), clientv3.WithPrevKV())
		if err != nil {
			return response{}, err
		}
		return response{revision: resp.Header.Revision, wrote: resp.Deleted > 0, seen: toEntries(resp.PrevKvs...)}, nil
	}
	resp, err := c.Put(ctx, keyName(r.key), r.value, clientv3.WithPrevKV(), clientv3.WithLease(r.lease))
	if err != nil {
		return response{}, err
	}
	return response{revision: resp.Header.Revision, wrote: true, seen: toEntries(resp.PrevKv)}, nil
}

func transact(ctx context.Context, c *clientv3.Client, r request) (response, error) {
	key, txn := keyName(r.key), c.Txn(ctx)
	if r.kind == swap {
		txn = txn.If(clientv3.Compare(clientv3.ModRevision(key), "=", r.expect)).
			Then(clientv3.OpGet(key), clientv3.OpPut(key, r.value)).
			Else(clientv3.OpGet(key))
	} else {
		txn = txn.Then(clientv3.OpGet(key), clientv3.OpDelete(key), clientv3.OpPut(keyName(r.key+1), r.value))
	}
	resp, err := txn.Commit()
	if err != nil {
		return response{}, err
	}
	return response{revision: resp.Header.Revision, wrote: resp.Succeeded, seen: toEntries(resp.Responses[0].GetResponseRange().Kvs...)}, nil
}

func callLease(ctx context.Context, c *clientv3.Client, r *request) (response, error) {
	switch r.kind {
	case grant:
		resp, err := c.Grant(ctx, int64(leaseTTL/time.Second))
		if err != nil {
			return response{}, err
		}
		r.lease = resp.ID
		return response{revision: resp.Revision}, nil
	case renew:
		_, err := c.KeepAliveOnce(ctx, r.lease)
		return response{}, err
	case inspect:
		resp, err := c.TimeToLive(ctx, r.lease, clientv3.WithAttachedKeys())
		if err != nil {
			return response{}, err
		}
		out := response{gone: resp.GrantedTTL == 0}
		for _, key := range resp.Keys {
			out.attached[keyIndex(key)] = true
		}
		return out, nil
	case revoke:
		resp, err := c.Revoke(ctx, r.lease)
		if err != nil {
			return response{}, err
		}
		return response{revision: resp.Header.Revision}, nil
	}
	panic(fmt.Sprintf("unknown kind of request %q", r.kind))
}
