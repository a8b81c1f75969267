//go:build unix

package mvcc

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"syscall"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// The benchmarks report the CPU time of the whole process, which includes Pebble's flushes
// and compactions and the garbage collector, and does not depend on what else the machine runs.
func measureCPU(b *testing.B) (stop func()) {
	used := func() time.Duration {
		var u syscall.Rusage
		must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &u))
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	b.ReportAllocs()
	b.ResetTimer()
	before := used()
	return func() {
		b.StopTimer()
		b.ReportMetric(float64(used()-before)/float64(b.N), "cpu-ns/op")
	}
}

// load is a store on disk with keys of 1 KB.
type load struct {
	*Store
	b    *testing.B
	dir  string
	keys [][]byte
	put  pb.PutRequest
}

func newLoad(b *testing.B, keys int) *load {
	l := &load{b: b, dir: b.TempDir()}
	l.Store = open(b, l.dir, Options{})
	l.put.Value = make([]byte, 1024)
	for range keys {
		l.keys = append(l.keys, fmt.Appendf(nil, "/registry/user%019d", rand.Int64()))
	}
	l.write(keys, 100, func(i int) []byte { return l.keys[i] })
	must(b, l.Flush())
	return l
}

func (l *load) randomKey(int) []byte { return l.keys[rand.IntN(len(l.keys))] }

func (l *load) write(puts, perBatch int, key func(int) []byte) {
	for i := 0; i < puts; {
		batch := l.Begin()
		for end := min(i+perBatch, puts); i < end; i++ {
			l.put.Key = key(i)
			if _, err := batch.Put(&l.put, Apply{}); err != nil {
				l.b.Fatal(err)
			}
		}
		if err := batch.Commit(Checkpoint{Position: uint64(batch.Revision())}); err != nil {
			l.b.Fatal(err)
		}
	}
}

func (l *load) benchmarkPuts(perBatch int, key func(int) []byte) {
	defer measureCPU(l.b)()
	l.write(l.b.N, perBatch, key)
	must(l.b, l.Flush())
	m := l.current().gen.db.Metrics().Total()
	l.b.ReportMetric(float64(m.TableBytesCompacted)/float64(l.Revision()), "rewritten-B/put")
}

func BenchmarkOverwrite(b *testing.B) {
	for _, c := range []struct{ keys, perBatch int }{{1000, 1}, {1000, 50}, {100_000, 50}} {
		b.Run(fmt.Sprintf("keys=%d,batch=%d", c.keys, c.perBatch), func(b *testing.B) {
			l := newLoad(b, min(b.N, c.keys))
			l.benchmarkPuts(c.perBatch, l.randomKey)
		})
	}
}

func BenchmarkOverwriteLarge(b *testing.B) {
	l := newLoad(b, 1000)
	l.put.Value = make([]byte, 100<<10)
	l.benchmarkPuts(5, l.randomKey)
}

func BenchmarkCreate(b *testing.B) {
	for _, perBatch := range []int{1, 50} {
		b.Run(fmt.Sprint("batch=", perBatch), func(b *testing.B) {
			newLoad(b, 0).benchmarkPuts(perBatch, func(int) []byte { return fmt.Append(nil, "/registry/user", rand.Int64()) })
		})
	}
}

func BenchmarkOverwriteBesideIdleWatches(b *testing.B) {
	l := newLoad(b, min(b.N, 100_000))
	stream := l.NewWatchStream()
	for range 10_000 {
		key := fmt.Appendf(nil, "/registry/user%019d/", rand.Int64())
		must(b, stream.Add(b.Context(), &pb.WatchCreateRequest{Key: key, RangeEnd: append(key, 0xff)}))
		got(stream.Next(b.Context()))(b)
	}
	l.benchmarkPuts(50, l.randomKey)
}

func BenchmarkOverwriteAndCompact(b *testing.B) {
	l := newLoad(b, min(b.N, 100_000))
	defer measureCPU(b)()
	for done := 0; done < b.N; done += 100_000 {
		l.write(min(100_000, b.N-done), 50, l.randomKey)
		compact(b, l.Store, l.Revision())
	}
	must(b, l.Defragment(b.Context()))
	b.ReportMetric(float64(l.DiskBytes())/float64(l.Stats().ContentBytes), "disk/content")
}

func BenchmarkGet(b *testing.B) {
	for _, keys := range []int{10_000, 400_000} {
		b.Run(fmt.Sprint("keys=", keys), func(b *testing.B) {
			l, req := newLoad(b, min(b.N, keys)), &pb.RangeRequest{}
			defer measureCPU(b)()
			for i := range b.N {
				req.Key = l.randomKey(i)
				if resp, err := l.Range(b.Context(), req); err != nil || resp.Count != 1 {
					b.Fatal(resp, err)
				}
			}
		})
	}
}

// BenchmarkLarge runs on a million keys.
func BenchmarkLarge(b *testing.B) {
	l := newLoad(b, 1_000_000)
	past := l.Revision()
	var memory runtime.MemStats
	l.write(10_000, 50, l.randomKey)
	runtime.GC()
	runtime.ReadMemStats(&memory)
	b.Logf("heap, with the benchmark's own copy of the keys: %d MiB; disk: %d MiB", memory.HeapAlloc>>20, l.DiskBytes()>>20)
	for name, rev := range map[string]Revision{"page": 0, "past page": past} {
		b.Run(name, func(b *testing.B) {
			defer measureCPU(b)()
			for i := range b.N {
				got(l.Range(b.Context(), &pb.RangeRequest{Key: l.randomKey(i), RangeEnd: []byte{0}, Limit: 500, Revision: int64(rev)}))(b)
			}
		})
	}
	shutDown(b, l.Store)
	b.Run("open", func(b *testing.B) {
		defer measureCPU(b)()
		for range b.N {
			must(b, open(b, l.dir, Options{}).Close())
		}
	})
}

// BenchmarkScattered reads keys whose order is not that in which they were written.
func BenchmarkScattered(b *testing.B) {
	l := newLoad(b, 200_000)
	for name, read := range map[string]func(){
		"page": func() {
			got(l.Range(b.Context(), &pb.RangeRequest{Key: l.randomKey(0), RangeEnd: []byte{0}, Limit: 500}))(b)
		},
		"list": func() { got(l.Range(b.Context(), everything()))(b) },
		"keys": func() {
			got(l.Range(b.Context(), &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}, KeysOnly: true}))(b)
		},
		"hash": func() { got(l.HashKV(b.Context(), 0))(b) },
	} {
		b.Run(name, func(b *testing.B) {
			defer measureCPU(b)()
			for range b.N {
				read()
			}
		})
	}
}
