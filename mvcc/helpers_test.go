package mvcc

import (
	"errors"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
)

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// got returns the result of a call that must succeed: got(f())(t).
func got[T any](result T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		must(t, err)
		return result
	}
}

func equal[T comparable](t testing.TB, what string, have, want T) {
	t.Helper()
	if have != want {
		t.Fatalf("%s: have %v, want %v", what, have, want)
	}
}

func sameMessage(t testing.TB, what any, have, want proto.Message) {
	t.Helper()
	if !proto.Equal(have, want) {
		t.Fatalf("%v:\nhave %v\nwant %v", what, have, want)
	}
}

func sameError(t testing.TB, what any, have, want error) {
	t.Helper()
	if !errors.Is(have, want) {
		t.Fatalf("%v: have error %v, want %v", what, have, want)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened:", what)
		}
	}
}

func open(t testing.TB, dir string, o Options) *Store {
	t.Helper()
	s := got(Open(dir, o))(t)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func shutDown(t testing.TB, s *Store) {
	t.Helper()
	must(t, s.Flush())
	must(t, s.Close())
}

func openInMemory(t testing.TB) *Store { return open(t, "store", Options{FS: vfs.NewMem()}) }

// commit runs one batch at the next position.
func commit(t testing.TB, s *Store, run func(*Batch)) {
	t.Helper()
	b := s.Begin()
	run(b)
	must(t, b.Commit(Checkpoint{Position: s.Checkpoint().Position + 1}))
}

func putRequest(key, value string) *pb.PutRequest {
	return &pb.PutRequest{Key: []byte(key), Value: []byte(value)}
}

func put(t testing.TB, s *Store, key, value string) {
	t.Helper()
	commit(t, s, func(b *Batch) { got(b.Put(putRequest(key, value), Apply{}))(t) })
}

func deleteRange(t testing.TB, s *Store, key, end string) {
	t.Helper()
	commit(t, s, func(b *Batch) {
		got(b.DeleteRange(&pb.DeleteRangeRequest{Key: []byte(key), RangeEnd: []byte(end)}, Apply{}))(t)
	})
}

func compact(t testing.TB, s *Store, rev Revision) {
	t.Helper()
	commit(t, s, func(b *Batch) { must(t, b.Compact(rev)) })
}

func everything() *pb.RangeRequest { return &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}} }
