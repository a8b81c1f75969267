package mvcc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
)

func runTxn(t *testing.T, s *Store, r *pb.TxnRequest) (resp *pb.TxnResponse) {
	commit(t, s, func(b *Batch) { resp = got(b.Txn(r, Apply{}))(t) })
	return resp
}

func getRequest(key string) *pb.RangeRequest { return &pb.RangeRequest{Key: []byte(key)} }

func keyValue(key, value string, created, modified, version int64) *mvccpb.KeyValue {
	return &mvccpb.KeyValue{Key: []byte(key), Value: []byte(value), CreateRevision: created, ModRevision: modified, Version: version}
}

func TestCompareAndDelete(t *testing.T) {
	s := openInMemory(t)
	put(t, s, "a", "1")
	deleteIf := func(rev int64) *pb.TxnResponse {
		return runTxn(t, s, &pb.TxnRequest{
			Compare: []*pb.Compare{{Key: []byte("a"), Target: pb.Compare_MOD, TargetUnion: &pb.Compare_ModRevision{ModRevision: rev}}},
			Success: []*pb.RequestOp{deleteOp(&pb.DeleteRangeRequest{Key: []byte("a")})},
			Failure: []*pb.RequestOp{getOp(getRequest("a"))},
		})
	}
	equal(t, "count when stale", deleteIf(1).Responses[0].GetResponseRange().Count, 1)
	sameMessage(t, "when right", deleteIf(2).Responses[0].GetResponseDeleteRange(), &pb.DeleteRangeResponse{Header: header(3), Deleted: 1})
	equal(t, "count once more", deleteIf(2).Responses[0].GetResponseRange().Count, 0)
}

func TestReadsInATxnSeeItsWrites(t *testing.T) {
	s := openInMemory(t)
	put(t, s, "a", "old")
	get := getOp(getRequest("a"))
	r := runTxn(t, s, &pb.TxnRequest{Success: []*pb.RequestOp{get, putOp(putRequest("a", "new")), get}}).Responses
	sameMessage(t, "first get", r[0].GetResponseRange(), &pb.RangeResponse{Header: header(2), Count: 1, Kvs: []*mvccpb.KeyValue{keyValue("a", "old", 2, 2, 1)}})
	sameMessage(t, "second get", r[2].GetResponseRange(), &pb.RangeResponse{Header: header(3), Count: 1, Kvs: []*mvccpb.KeyValue{keyValue("a", "new", 2, 3, 2)}})
	r = runTxn(t, s, &pb.TxnRequest{Success: []*pb.RequestOp{deleteOp(&pb.DeleteRangeRequest{Key: []byte("a")}), get}}).Responses
	sameMessage(t, "get after the delete", r[1].GetResponseRange(), &pb.RangeResponse{Header: header(4)})
}

// Such transactions pass etcd's check for duplicate keys if the deletion has no end.
func TestKeyDeletedAndPutInOneRevisionSurvivesCompaction(t *testing.T) {
	for value, r := range map[string]*pb.PutRequest{"new": putRequest("b", "new"), "": {Key: []byte("b"), IgnoreValue: true}} {
		s := openInMemory(t)
		put(t, s, "b", "old")
		runTxn(t, s, &pb.TxnRequest{Success: []*pb.RequestOp{deleteOp(&pb.DeleteRangeRequest{Key: []byte("a"), RangeEnd: []byte{0}}), putOp(r)}})
		compact(t, s, 3)
		must(t, s.WaitCompacted(t.Context(), 3))
		sameMessage(t, r, got(s.Range(t.Context(), getRequest("b")))(t).Kvs[0], keyValue("b", value, 3, 3, 1))
	}
}

func TestValueOfAMissingKeyComparesFalse(t *testing.T) {
	s := openInMemory(t)
	put(t, s, "empty", "")
	holds := func(key string, op pb.Compare_CompareResult, value string) bool {
		c := &pb.Compare{Key: []byte(key), Result: op, Target: pb.Compare_VALUE, TargetUnion: &pb.Compare_Value{Value: []byte(value)}}
		return runTxn(t, s, &pb.TxnRequest{Compare: []*pb.Compare{c}}).Succeeded
	}
	for op := range pb.Compare_CompareResult(4) {
		equal(t, op.String(), holds("missing", op, "") || holds("missing", op, "x"), false)
	}
	equal(t, "an empty value", holds("empty", pb.Compare_EQUAL, "") && holds("empty", pb.Compare_NOT_EQUAL, "x"), true)
}

func TestReadsAroundTheCompactionPoint(t *testing.T) {
	s := openInMemory(t)
	for _, value := range []string{"1", "2", "3"} {
		put(t, s, "a", value)
	}
	compact(t, s, 3)
	for _, end := range []string{"", "b"} {
		for rev, want := range map[int64]struct {
			value string
			err   error
		}{2: {err: ErrCompacted}, 3: {value: "2"}, -1: {value: "3"}, 5: {err: ErrFutureRevision}} {
			resp, err := s.Range(t.Context(), &pb.RangeRequest{Key: []byte("a"), RangeEnd: []byte(end), Revision: rev})
			if sameError(t, rev, err, want.err); err == nil {
				equal(t, "value", string(resp.Kvs[0].Value), want.value)
				equal(t, "header", resp.Header.Revision, 4)
			}
		}
	}
}

func TestPagesAtOneRevisionIgnoreLaterWrites(t *testing.T) {
	s := openInMemory(t)
	for _, key := range "abcdef" {
		put(t, s, string(key), "old")
	}
	var pages []string
	for r := (&pb.RangeRequest{Key: []byte("a"), RangeEnd: []byte("z"), Limit: 2, Revision: 7}); len(pages) < 3; {
		page := got(s.Range(t.Context(), r))(t)
		pages = append(pages, fmt.Sprintf("%s %s=%s %d %t", page.Kvs[0].Key, page.Kvs[1].Key, page.Kvs[1].Value, page.Count, page.More))
		r.Key = append(bytes.Clone(page.Kvs[1].Key), 0)
		put(t, s, "d", "new")
		put(t, s, fmt.Sprint("e", len(pages)), "new")
		deleteRange(t, s, "f", "")
	}
	equal(t, "pages", strings.Join(pages, ", "), "a b=old 6 true, c d=old 4 true, e f=old 2 false")
}

func TestLeaseTakesOnlyTheKeysStillAttached(t *testing.T) {
	s := openInMemory(t)
	commit(t, s, func(b *Batch) {
		for _, key := range "abcd" {
			got(b.Put(&pb.PutRequest{Key: []byte{byte(key)}, Lease: 1}, Apply{}))(t)
		}
		got(b.Put(&pb.PutRequest{Key: []byte("a"), Lease: 2}, Apply{}))(t)
		got(b.Put(&pb.PutRequest{Key: []byte("c"), IgnoreLease: true}, Apply{}))(t)
	})
	put(t, s, "b", "")
	deleteRange(t, s, "d", "")
	put(t, s, "d", "")
	equal(t, "keys", fmt.Sprintf("%s", s.LeaseKeys(1)), "[c]")
	commit(t, s, func(b *Batch) { equal(t, "deleted", got(b.DeleteLeaseKeys(1))(t), 1) })
	equal(t, "keys left", s.Stats().Keys, 3)
}

func TestRangeStreamKeepsItsRevisionUntilItIsCompacted(t *testing.T) {
	s := openInMemory(t)
	for _, key := range "abcd" {
		put(t, s, string(key), "old")
	}
	var seen []string
	err := s.RangeStream(t.Context(), everything(), 1, func(chunk *pb.RangeResponse) error {
		equal(t, "keys in a chunk", len(chunk.Kvs), 1)
		seen = append(seen, fmt.Sprintf("%s=%s", chunk.Kvs[0].Key, chunk.Kvs[0].Value))
		switch len(seen) {
		case 1:
			put(t, s, "b", "new")
			put(t, s, "aa", "new")
			deleteRange(t, s, "c", "")
		case 2:
			return s.Restore(bytes.NewReader(streamOf(t, s)))
		default:
			compact(t, s, s.Revision())
		}
		return nil
	})
	sameError(t, "the end", err, ErrCompacted)
	equal(t, "keys", fmt.Sprint(seen), "[a=old b=old c=old]")
}

func TestLargeKeysAndValuesSurviveARestart(t *testing.T) {
	dir, key, value := t.TempDir(), strings.Repeat("k\x00", 1<<19), strings.Repeat("v", 10<<20)
	s := open(t, dir, Options{})
	put(t, s, key, value)
	put(t, s, key+"2", "small")
	shutDown(t, s)
	kvs := got(open(t, dir, Options{}).Range(t.Context(), everything()))(t).Kvs
	equal(t, "the same", len(kvs) == 2 && string(kvs[0].Key) == key && string(kvs[0].Value) == value, true)
}

func TestCachedValuesStayWithinTheirBound(t *testing.T) {
	const limit = 100_000
	s := open(t, t.TempDir(), Options{CacheBytes: limit})
	for i := range 2000 {
		put(t, s, strconv.Itoa(i%300), strings.Repeat("v", i))
		got(s.Range(t.Context(), getRequest(strconv.Itoa(i*7%300))))(t)
	}
	var held int64
	cache := s.current().gen.cache
	for i := range cache.cells {
		held += cache.cells[i].Load().size()
	}
	equal(t, "bytes accounted for", cache.bytes.Load(), held)
	equal(t, "the cache is in use and bounded", held > limit/2 && held <= limit, true)
}

func TestRangeKeepsItsRevisionWhenMostKeysAreOverwritten(t *testing.T) {
	s := filled(t, 3*maxOvertaken, 1)
	want := got(s.Range(t.Context(), everything()))(t)
	commit(t, s, func(b *Batch) {
		for _, kv := range want.Kvs[3:] {
			got(b.Put(&pb.PutRequest{Key: kv.Key}, Apply{}))(t)
		}
		sameMessage(t, "beside the batch", got(s.Range(t.Context(), everything()))(t), want)
	})
}

func TestCountOfThePastSurvivesTheSweepOfManyCreations(t *testing.T) {
	const keys = 2 * stepRemovals
	s := filled(t, keys+10, 0)
	compact(t, s, keys+1)
	must(t, s.WaitCompacted(t.Context(), keys+1))
	births := 0
	must(t, walkRecords(s.current().gen.db, []byte{spaceBirths}, []byte{spaceBirths + 1}, func(_, _ []byte) error {
		births++
		return nil
	}))
	equal(t, "records of creations", births, 10)
	r := everything()
	r.Revision, r.CountOnly = keys+1, true
	equal(t, "the count", got(s.Range(t.Context(), r))(t).Count, keys)
}

func TestAddressesAreSorted(t *testing.T) {
	for bits := range 63 {
		addresses := make([]int64, bits)
		for i := range addresses {
			addresses[i] = rand.Int64N(2<<bits - 1)
		}
		want := slices.Sorted(slices.Values(addresses))
		equal(t, "sorted", fmt.Sprint(sortAddresses(addresses)), fmt.Sprint(want))
	}
}

func TestHashTellsContentApart(t *testing.T) {
	hashes := func(value, row string) (kv, whole uint32) {
		s := openInMemory(t)
		put(t, s, "a", value)
		first := got(s.HashHistory(t.Context(), 0))(t)
		put(t, s, "a", "later")
		commit(t, s, func(b *Batch) { b.Set("t", nil, []byte(row)) })
		equal(t, "hash of the past", got(s.HashHistory(t.Context(), 2))(t), Hash{Sum: first.Sum, Revision: 2, Compacted: -1, Current: 3})
		_, err := s.HashHistory(t.Context(), 4)
		sameError(t, "hash of the future", err, ErrFutureRevision)
		return first.Sum, got(s.Hash(t.Context()))(t).Sum
	}
	kv, whole := hashes("1", "x")
	otherKV, _ := hashes("2", "x")
	sameKV, otherWhole := hashes("1", "y")
	equal(t, "sums", kv == sameKV && kv != otherKV && whole != otherWhole, true)
}

func TestCompactionChangesNoHashOfKeys(t *testing.T) {
	s := openInMemory(t)
	must(t, s.Import(func(im *Importer) error {
		im.SetState(7, -1, Checkpoint{})
		return errors.Join(
			im.Add(Change{KV: keyValue("a", "1", 2, 2, 1)}),
			im.Add(Change{KV: keyValue("b", "1", 3, 3, 1)}),
			im.Add(Change{KV: keyValue("a", "2", 2, 4, 2)}),
			im.Add(Change{KV: keyValue("a", "", 0, 5, 0), Deleted: true}),
			im.Add(Change{KV: keyValue("b", "2", 3, 6, 2)}),
			im.Add(Change{KV: keyValue("a", "3", 7, 7, 1)}))
	}))
	sums, distinct := map[Revision]uint32{}, map[uint32]bool{}
	for rev := Revision(2); rev <= 7; rev++ {
		sums[rev] = got(s.HashKV(t.Context(), rev))(t).Sum
		distinct[sums[rev]] = true
	}
	equal(t, "distinct sums", len(distinct), len(sums))
	for compacted := Revision(2); compacted <= 7; compacted++ {
		commit(t, s, func(b *Batch) { must(t, b.Compact(compacted)) })
		must(t, s.WaitCompacted(t.Context(), compacted))
		for rev := compacted; rev <= 7; rev++ {
			equal(t, "the sum", got(s.HashKV(t.Context(), rev))(t).Sum, sums[rev])
		}
	}
}

func TestImportTakesUncompactedHistoryAndABumpedRevision(t *testing.T) {
	s := openInMemory(t)
	history := []Change{
		{KV: keyValue("a", "1", 2, 2, 1)}, {KV: keyValue("b", "1", 3, 3, 1)}, {KV: keyValue("a", "2", 2, 4, 2)},
		{Sub: 1, Deleted: true, KV: keyValue("b", "", 0, 4, 0)},
	}
	load := func(current, compacted Revision, changes ...Change) error {
		return s.Import(func(im *Importer) (err error) {
			im.SetState(current, compacted, Checkpoint{})
			for _, c := range changes {
				err = errors.Join(err, im.Add(c))
			}
			return err
		})
	}
	sameError(t, "out of order", load(9, -1, history[1], history[0]), ErrBadSnapshot)
	sameError(t, "revision behind the history", load(3, -1, history...), ErrBadSnapshot)
	sameError(t, "compacted in the future", load(4, 5, history...), ErrBadSnapshot)
	must(t, load(1000, 1000, history...))
	p := &pair{t: t, store: s, model: model{rev: 1000, compacted: 1000, events: []*mvccpb.Event{{Kv: history[2].KV}}}}
	p.audit()
	p.auditSweep()
	put(t, s, "a", "3")
	sameMessage(t, "next put", got(s.Range(t.Context(), getRequest("a")))(t).Kvs[0], keyValue("a", "3", 2, 1001, 3))
}

// Each revision sets all of a few keys to its own number, and replaces one more by the next.
func TestReadersSeeWholeRevisionsBesideWritesCompactionsAndRestores(t *testing.T) {
	s := openInMemory(t)
	write := func() {
		rev := s.Revision() + 1
		value := fmt.Sprint(rev)
		ops := []*pb.RequestOp{deleteOp(&pb.DeleteRangeRequest{Key: fmt.Append(nil, "n", rev-1)}), putOp(putRequest("n"+value, value))}
		for _, key := range "abcde" {
			ops = append(ops, putOp(putRequest(string(key), value)))
		}
		runTxn(t, s, &pb.TxnRequest{Success: ops})
	}
	write()
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for r, keys := range map[*pb.RangeRequest]int{everything(): 6, getRequest("c"): 1} {
		readers.Go(func() {
			for ctx.Err() == nil {
				resp, err := s.Range(t.Context(), r)
				whole := len(resp.GetKvs()) == keys
				for _, kv := range resp.GetKvs() {
					whole = whole && string(kv.Value) == fmt.Sprint(resp.Header.Revision)
				}
				if !whole {
					t.Error(resp, err)
					return
				}
			}
		})
	}
	for i := range 2000 {
		if write(); i%5 == 0 {
			compact(t, s, s.Revision())
		}
		if i%500 == 0 {
			must(t, s.Restore(bytes.NewReader(streamOf(t, s))))
		}
	}
}

func TestClosedStoreRefusesEverything(t *testing.T) {
	s := openInMemory(t)
	stream := s.NewWatchStream()
	must(t, s.Close())
	_, rangeErr := s.Range(t.Context(), everything())
	_, snapshotErr := s.Snapshot()
	_, watchErr := stream.Next(t.Context())
	for i, err := range []error{rangeErr, snapshotErr, watchErr, s.Flush(), s.Begin().Commit(Checkpoint{}), s.Defragment(t.Context())} {
		sameError(t, i, err, ErrClosed)
	}
}
