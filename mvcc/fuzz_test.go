package mvcc

import (
	"bytes"
	"errors"
	"io"
	"math"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// FuzzRestore takes frames that each begin with their length in one byte, and gives them sound
// checksums. A snapshot that is not refused must make a store that works.
func FuzzRestore(f *testing.F) {
	var seed []byte
	for _, frame := range [][]byte{
		appendChangeFrame(nil, &change{version: version{at: position{2, 0}, created: 2, number: 1, lease: 7}, key: []byte("a"), value: []byte("1")}),
		appendChangeFrame(nil, &change{version: version{at: position{2, 1}, created: 2, number: 1}, key: []byte("b")}),
		appendChangeFrame(nil, &change{version: version{at: position{3, 0}}, key: []byte("b")}),
		appendRowFrame(nil, "table", []byte("k"), []byte("v")),
		appendEndFrame(nil, &state{revision: 4, compacted: 2}),
	} {
		seed = append(append(seed, byte(len(frame))), frame...)
	}
	f.Add(seed, []byte(nil))
	last := appendEndFrame(nil, &state{revision: math.MaxInt64, compacted: -1})
	f.Add(append([]byte{byte(len(last))}, last...), []byte(nil))
	f.Add([]byte(nil), []byte{255, 255, 255, 255})
	f.Fuzz(func(t *testing.T, frames, tail []byte) {
		var stream bytes.Buffer
		w := frameWriter{to: &stream, buffer: []byte(streamMagic)}
		for len(frames) > 0 && int(frames[0]) < len(frames) {
			end := 1 + int(frames[0])
			must(t, w.write(frames[1:end]))
			frames = frames[end:]
		}
		must(t, w.flush())
		stream.Write(tail)

		s := open(t, "store", Options{FS: vfs.NewMem(), CacheBytes: 1 << 20})
		if err := s.Restore(&stream); errors.Is(err, ErrBadSnapshot) {
			equal(t, "the revision after a refusal", s.Revision(), 1)
			return
		} else if err != nil {
			t.Fatal(err)
		}
		before := s.Revision()
		put(t, s, "a", "2")
		equal(t, "the revision has risen", s.Revision() > before, true)
		got(s.Range(t.Context(), everything()))(t)
		snapshot := got(s.Snapshot())(t)
		defer snapshot.Close()
		got(snapshot.WriteTo(io.Discard))(t)
	})
}
