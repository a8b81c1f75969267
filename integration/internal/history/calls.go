package history

import (
	"context"
	"fmt"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
)

func keyName(key int) []byte { return []byte{'a' + byte(key)} }

func toEntries(kvs ...*mvccpb.KeyValue) (es entries) {
	for _, kv := range kvs {
		for key := range es {
			if string(kv.GetKey()) == string(keyName(key)) {
				es[key] = entry{string(kv.Value), kv.CreateRevision, kv.ModRevision, kv.Version}
			}
		}
	}
	return es
}

// readAll reads every key at a revision, or the newest for 0.
func readAll(ctx context.Context, kv pb.KVClient, revision int64) (response, error) {
	resp, err := kv.Range(ctx, &pb.RangeRequest{Key: keyName(0), RangeEnd: keyName(keyCount), Revision: revision})
	return response{revision: resp.GetHeader().GetRevision(), seen: toEntries(resp.GetKvs()...)}, err
}

// call sends a request once. The response means nothing if there is an error.
func call(ctx context.Context, kv pb.KVClient, r request) (response, error) {
	key := keyName(r.key)
	read, write := &pb.RangeRequest{Key: key}, &pb.PutRequest{Key: key, Value: []byte(r.value), PrevKv: true}
	switch r.kind {
	case list:
		return readAll(ctx, kv, 0)
	case get:
		resp, err := kv.Range(ctx, read)
		return response{revision: resp.GetHeader().GetRevision(), seen: toEntries(resp.GetKvs()...)}, err
	case put:
		resp, err := kv.Put(ctx, write)
		return response{revision: resp.GetHeader().GetRevision(), wrote: true, seen: toEntries(resp.GetPrevKv())}, err
	case remove:
		resp, err := kv.DeleteRange(ctx, &pb.DeleteRangeRequest{Key: key, PrevKv: true})
		return response{revision: resp.GetHeader().GetRevision(), wrote: resp.GetDeleted() > 0, seen: toEntries(resp.GetPrevKvs()...)}, err
	case swap:
		resp, err := kv.Txn(ctx, &pb.TxnRequest{
			Compare: []*pb.Compare{{Key: key, Target: pb.Compare_MOD, TargetUnion: &pb.Compare_ModRevision{ModRevision: r.expect}}},
			Success: []*pb.RequestOp{{Request: &pb.RequestOp_RequestPut{RequestPut: write}}},
			Failure: []*pb.RequestOp{{Request: &pb.RequestOp_RequestRange{RequestRange: read}}},
		})
		out := response{revision: resp.GetHeader().GetRevision(), wrote: resp.GetSucceeded()}
		for _, op := range resp.GetResponses() {
			out.seen = toEntries(append(op.GetResponseRange().GetKvs(), op.GetResponsePut().GetPrevKv())...)
		}
		return out, err
	}
	panic(fmt.Sprintf("unknown kind of request %q", r.kind))
}
