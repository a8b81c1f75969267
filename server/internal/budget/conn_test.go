package budget

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
)

// script is a connection that yields a fixed text, at most step bytes at a time.
type script struct {
	net.Conn
	text io.Reader
	step int
}

func (s script) Read(p []byte) (int, error) { return s.text.Read(p[:min(len(p), s.step)]) }
func (script) Close() error                 { return nil }
func (script) LocalAddr() net.Addr          { return &net.TCPAddr{} }
func (script) RemoteAddr() net.Addr         { return &net.TCPAddr{} }

const requestBytes = 20_000

// frames is what a client sends, and what gRPC should read of it.
type frames struct{ sent, want []byte }

func (f *frames) add(kind http2.FrameType, stream uint32, sent, want []byte) {
	head := binary.BigEndian.AppendUint32([]byte{0, byte(len(sent) >> 8), byte(len(sent)), byte(kind), 0}, stream)
	f.sent, f.want = append(append(f.sent, head...), sent...), append(append(f.want, head...), want...)
}

func requestStart() []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0}, requestBytes), "abc"...)
}

func (f *frames) call(stream uint32, refused bool) {
	want := requestStart()
	if refused {
		want = []byte("\x00\x00\x00\x00\x01\x00bc")
	}
	f.add(http2.FrameHeaders, stream, nil, nil)
	f.add(http2.FrameData, stream, requestStart(), want)
}

func readThrough(in *Intake, sent []byte, step int) (*conn, []byte) {
	c := newConn(script{text: io.MultiReader(bytes.NewReader([]byte(http2.ClientPreface)), bytes.NewReader(sent)), step: step}, in)
	read, _ := io.ReadAll(c) // The text may end within a frame.
	return c, read[len(http2.ClientPreface):]
}

func scene() (f frames) {
	f.call(1, false)
	f.call(3, true)
	f.add(http2.FrameData, 1, requestStart(), requestStart()) // a value that only looks like a request
	f.add(http2.FrameRSTStream, 1, []byte("code"), []byte("code"))
	f.call(5, false)
	f.call(7, true)
	rest := make([]byte, requestBytes-3)
	f.add(http2.FrameData, 5, rest, rest)
	f.call(9, false)
	return f
}

func TestRequestsPastTheIntakeAreCutOffHoweverTheyAreRead(t *testing.T) {
	for step := 1; step < 100; step++ {
		in, f := NewIntake(requestBytes+1, 1<<20), scene()
		c, read := readThrough(in, f.sent, step)
		if !bytes.Equal(read, f.want) || in.used != requestBytes {
			t.Fatalf("in steps of %d, %d bytes are counted, and gRPC read %.200q", step, in.used, read)
		}
		if c.Close(); in.used != 0 {
			t.Fatalf("%d bytes are counted for a closed connection", in.used)
		}
	}
}

func TestARequestThatStopsArrivingMakesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := NewIntake(requestBytes+1, 1<<20)
		for i, refused := range []bool{false, true, false} {
			var f frames
			f.call(1, refused)
			if _, read := readThrough(in, f.sent, 100); !bytes.Equal(read, f.want) {
				t.Errorf("request %d became %q", i, read)
			}
			time.Sleep(patience * 2 / 3)
		}
	})
}

// FuzzFrames requires that an intake with room changes no byte, and that what a full one changes
// does not depend on how the bytes arrive.
func FuzzFrames(f *testing.F) {
	f.Add(scene().sent[:150], uint8(7))
	f.Fuzz(func(t *testing.T, sent []byte, step uint8) {
		roomy := NewIntake(1<<30, 1<<20)
		c, read := readThrough(roomy, sent, 1+int(step))
		if c.Close(); !bytes.HasPrefix(sent, read) || len(sent)-len(read) >= headBytes || roomy.used != 0 {
			t.Errorf("read %q, and left %d bytes counted", read, roomy.used)
		}
		_, whole := readThrough(NewIntake(1, 1<<20), sent, 1<<20)
		if _, stepwise := readThrough(NewIntake(1, 1<<20), sent, 1+int(step)); !bytes.Equal(whole, stepwise) {
			t.Errorf("whole %q\nin steps %q", whole, stepwise)
		}
	})
}
