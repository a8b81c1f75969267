package whole

import (
	"context"
	"errors"
	"fmt"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// There are few plain keys, so that clients contend.
const plainKeyCount = 5

func plainKey(n int) string { return fmt.Sprint(plainKeys, n%plainKeyCount) }

func (a actor) write(ctx context.Context) {
	ctx, cancel := a.impatient(ctx)
	defer cancel()
	n := a.dice.below(plainKeyCount)
	switch a.dice.below(4) {
	case 0:
		a.swap(ctx, plainKey(n))
	case 1:
		a.move(ctx, plainKey(n), plainKey(n+1))
	default:
		a.answered("puts", a.put(ctx, plainKey(n), clientv3.NoLease))
	}
}

func (a actor) put(ctx context.Context, key string, lease clientv3.LeaseID) error {
	p := &put{key: key, follows: -1, lease: lease}
	resp, err := a.client.Put(ctx, key, a.newValue(p), clientv3.WithPrevKV(), clientv3.WithLease(lease))
	if err != nil {
		p.refused.Store(errors.Is(err, rpctypes.ErrPermissionDenied) || errors.Is(err, rpctypes.ErrLeaseNotFound))
		return err
	}
	a.wrote(p, resp.Header.Revision)
	a.saw("a put", key, resp.Header.Revision-1, toEntries(resp.PrevKv))
	return nil
}

func (l *load) saw(what, prefix string, revision int64, entries []entry) {
	l.claim(func(h *history) error { return h.expect(what, prefix, revision, entries) })
}

// swap puts a key if it has not changed since the last that the history shows of it.
func (a actor) swap(ctx context.Context, key string) {
	a.mu.Lock()
	p := &put{key: key, follows: a.history.entryAt(key, a.history.revision()).mod}
	a.mu.Unlock()
	resp, err := a.client.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(key), "=", p.follows)).
		Then(clientv3.OpPut(key, a.newValue(p))).Else(clientv3.OpGet(key)).Commit()
	if !a.answered("transactions", err) {
		return
	}
	if resp.Succeeded {
		a.wrote(p, resp.Header.Revision)
		return
	}
	p.refused.Store(true)
	kvs := resp.Responses[0].GetResponseRange().Kvs
	if len(kvs) == 0 && p.follows == 0 || len(kvs) > 0 && kvs[0].ModRevision == p.follows {
		a.fail("a swap of %s failed, though the key had the mod revision %d", key, p.follows)
	}
	a.observe("a swap that failed", resp.Header.Revision, p.after)
	a.saw("a swap that failed", key, resp.Header.Revision, toEntries(kvs...))
}

// move deletes one key and puts another. Plain keys are deleted in no other way.
func (a actor) move(ctx context.Context, from, to string) {
	p := &put{key: to, follows: -1}
	resp, err := a.client.Txn(ctx).Then(clientv3.OpDelete(from, clientv3.WithPrevKV()), clientv3.OpPut(to, a.newValue(p))).Commit()
	if a.answered("transactions", err) {
		a.wrote(p, resp.Header.Revision)
		a.saw("a delete", from, resp.Header.Revision-1, toEntries(resp.Responses[0].GetResponseDeleteRange().PrevKvs...))
	}
	a.claim(func(h *history) error {
		if p.revision != 0 && h.entryAt(from, p.revision).exists() {
			return fmt.Errorf("the transaction of revision %d put %s, but left %s", p.revision, to, from)
		}
		return nil
	})
}

func (a actor) read(ctx context.Context) {
	ctx, cancel := a.impatient(ctx)
	defer cancel()
	switch prefix := pick(a.dice, plainKey(a.dice.below(plainKeyCount)), plainKeys, appKeys); a.dice.below(5) {
	case 0:
		a.answered("serializable reads", errorOf(a.get(ctx, prefix, true)))
	case 1:
		a.readPast(ctx, prefix)
	default:
		a.answered("linearizable reads", errorOf(a.get(ctx, prefix, false)))
	}
}

// get reads the keys with a prefix.
func (a actor) get(ctx context.Context, prefix string, serializable bool) (*clientv3.GetResponse, error) {
	var options []clientv3.OpOption
	if prefix[len(prefix)-1] == '/' { // A get of one key takes a path of its own.
		options = append(options, clientv3.WithPrefix())
	}
	least := a.seen.Load()
	if serializable {
		options, least = append(options, clientv3.WithSerializable()), 0
	}
	resp, err := a.client.Get(ctx, prefix, options...)
	if err == nil {
		a.observe("a read", resp.Header.Revision, least)
		a.saw("a read", prefix, resp.Header.Revision, toEntries(resp.Kvs...))
	}
	return resp, err
}

func (a actor) readPast(ctx context.Context, prefix string) {
	least, compacted := a.seen.Load(), a.compacted.Load()
	revision := max(1, least-int64(a.dice.below(100)))
	resp, err := a.client.Get(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(revision))
	switch answered := a.answered("reads of the past", err, rpctypes.ErrCompacted); {
	case answered && revision < compacted:
		a.fail("revision %d was read after a compaction to %d", revision, compacted)
	case answered:
		a.observe("a read of the past", resp.Header.Revision, least)
		a.saw("a read of the past", prefix, revision, toEntries(resp.Kvs...))
	case errors.Is(err, rpctypes.ErrCompacted) && revision >= a.compacting.Load():
		a.fail("revision %d is gone, though nobody compacted it", revision)
	}
}

func (a actor) compact(ctx context.Context) {
	ctx, cancel := a.impatient(ctx)
	defer cancel()
	a.mu.Lock()
	revision := a.history.revision() - int64(a.dice.below(pick(a.dice, 1, 100)))
	a.mu.Unlock()
	if revision <= a.compacting.Load() {
		return
	}
	a.compacting.raise(revision)
	options := pick(a.dice, nil, []clientv3.CompactOption{clientv3.WithCompactPhysical()})
	if a.answered("compactions", errorOf(a.client.Compact(ctx, revision, options...))) {
		a.compacted.raise(revision)
	}
}
