package wire

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// choppy gives at most step bytes to a read.
type choppy struct {
	*bytes.Reader
	step int
}

func (c choppy) Read(b []byte) (int, error) { return c.Reader.Read(b[:min(len(b), c.step)]) }

func readFrames(input []byte, step int) (all [][]byte, err error) {
	r := newFrameReader(choppy{bytes.NewReader(input), step})
	for err == nil {
		var frames [][]byte
		frames, err = r.next()
		all = append(all, frames...)
	}
	return all, err
}

func TestFramesSurviveAnySplitting(t *testing.T) {
	var want [][]byte
	var input []byte
	for _, size := range []int{1, 5, readBufferBytes - 5, readBufferBytes - 4, readBufferBytes - 3, 2, 5*trustedBytes + 1, 3} {
		frame := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(frame)
		want = append(want, frame)
		input = appendFrame(appendFrame(input, nil), frame)
	}
	for _, step := range []int{3, 1000, len(input)} {
		if got, err := readFrames(input, step); !errors.Is(err, io.EOF) || !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("reads of %d bytes: %d frames, %v", step, len(got), err)
		}
	}
}

func TestOneReadGivesManyFrames(t *testing.T) {
	frames, err := newFrameReader(bytes.NewReader(bytes.Repeat(appendFrame(nil, []byte("frame")), 100))).next()
	if len(frames) != 100 {
		t.Errorf("%d frames, %v", len(frames), err)
	}
}

func TestALengthAloneBuysLittleMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := readFrames(le.AppendUint32(nil, MaxFrameBytes), 100)
	runtime.ReadMemStats(&after)
	if spent := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, io.ErrUnexpectedEOF) || spent > 4*trustedBytes {
		t.Errorf("allocated %d bytes, %v", spent, err)
	}
	if _, err := readFrames(le.AppendUint32(nil, MaxFrameBytes+1), 100); !strings.Contains(err.Error(), "past the limit") {
		t.Error(err)
	}
}

// FuzzFrames compares the buffered reader with the plain one.
func FuzzFrames(f *testing.F) {
	f.Add(appendFrame(appendFrame(nil, []byte("a")), nil), uint8(1))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"), uint8(200))
	f.Fuzz(func(t *testing.T, input []byte, step uint8) {
		var want [][]byte
		for r := bytes.NewReader(input); ; {
			frame, err := readFrame(r, MaxFrameBytes)
			if err != nil {
				break
			}
			if len(frame) > 0 {
				want = append(want, frame)
			}
		}
		if got, _ := readFrames(input, 1+int(step)); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func FuzzGreeting(f *testing.F) {
	var valid bytes.Buffer
	must(f, handshake{self: hello(1)}.greet(2, "topic", refuse(Removed, "gone")).write(&valid))
	f.Add(valid.Bytes())
	f.Fuzz(func(t *testing.T, input []byte) {
		g, err := readGreeting(bytes.NewReader(input))
		if err != nil {
			return
		}
		h := handshake{self: hello(2), admit: func(Hello) error { return nil }}
		if stranger := g.Member == 0 && g.topic != ""; h.judge(g) == nil && !stranger && (g.Cluster != h.self.Cluster || g.addressee != 2) {
			t.Errorf("admitted %+v", g)
		}
	})
}
