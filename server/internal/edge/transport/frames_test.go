package transport

import (
	"bytes"
	"io"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

func TestOddFramesGetTheirAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		send func(*raw)
		want string
	}{
		"a request byte by byte, padded": {func(r *raw) {
			r.open(1, echo)
			for _, b := range framed("text") {
				_ = r.WriteDataPadded(1, false, []byte{b}, make([]byte, 9))
			}
		}, "status 0;reset NO_ERROR;"},
		"no request":       {func(r *raw) { r.open(1, echo); _ = r.WriteData(1, true, nil) }, "status 13;"},
		"half a request":   {func(r *raw) { r.open(1, chat); _ = r.WriteData(1, true, prefix(1)) }, "status 13;"},
		"no protobuf":      {func(r *raw) { r.open(1, echo); _ = r.WriteData(1, true, append(prefix(1), 0)) }, "status 13;"},
		"compressed":       {func(r *raw) { r.open(1, echo); _ = r.WriteData(1, true, []byte{1, 0, 0, 0, 0}) }, "status 13;"},
		"other compressor": {func(r *raw) { r.open(1, echo, "grpc-encoding", "br") }, "status 12;reset NO_ERROR;"},
		"not gRPC":         {func(r *raw) { r.open(1, echo, "content-type", "text/plain") }, "status 415;status 3;reset NO_ERROR;"},
		"a GET":            {func(r *raw) { r.open(1, echo, ":method", "GET") }, "status 405;status 13;reset NO_ERROR;"},
		"a bad timeout":    {func(r *raw) { r.open(1, echo, "grpc-timeout", "S") }, "status 13;reset NO_ERROR;"},
		"a short timeout": {func(r *raw) {
			r.open(1, echo, "grpc-timeout", "9u")
			_ = r.WriteData(1, true, framed("wait"))
		}, "status 4;"},
		"the longest timeout": {func(r *raw) {
			r.open(1, echo, "grpc-timeout", "99999999H")
			_ = r.WriteData(1, true, framed("wait"))
		}, ""},
		"a bad name":         {func(r *raw) { r.open(1, echo, "Name", "") }, "reset PROTOCOL_ERROR;"},
		"large headers":      {func(r *raw) { r.open(1, echo, "a", strings.Repeat("a", maxHeaders-9)); r.call(3, "") }, "reset FRAME_SIZE_ERROR;status 0;"},
		"data after the end": {func(r *raw) { r.call(1, "wait"); _ = r.WriteData(1, true, nil) }, "reset STREAM_CLOSED;"},
		"a stream twice":     {func(r *raw) { r.open(1, echo); r.open(1, echo) }, "reset STREAM_CLOSED;"},
		"an even stream":     {func(r *raw) { r.open(2, echo) }, "goaway PROTOCOL_ERROR;"},
		"data of no stream":  {func(r *raw) { _ = r.WriteData(1, true, nil) }, "goaway PROTOCOL_ERROR;"},
		"a large frame":      {func(r *raw) { _ = r.WriteData(1, true, make([]byte, frameBytes+1)) }, "goaway FRAME_SIZE_ERROR;"},
		"too wide a window":  {func(r *raw) { _ = r.WriteWindowUpdate(0, math.MaxInt32) }, "goaway FLOW_CONTROL_ERROR;"},
		"too many streams": {func(r *raw) {
			for n := range streamID(101) {
				r.open(2*n+1, chat)
			}
		}, "reset REFUSED_STREAM;"},
		"past the window": {func(r *raw) {
			r.open(1, chat)
			for range streamWindow/frameBytes + 9 {
				_ = r.WriteData(1, false, bytes.Repeat(framed("wait"), frameBytes/len(framed("wait"))))
			}
		}, "reset FLOW_CONTROL_ERROR;"},
		"headers without end": {func(r *raw) {
			_ = r.WriteHeaders(http2.HeadersFrameParam{StreamID: 1})
			for range 2 * maxHeaders / fragmentOverhead {
				_ = r.WriteContinuation(1, false, nil)
			}
		}, "goaway ENHANCE_YOUR_CALM;"},
	} {
		t.Run(name, func(t *testing.T) {
			withServer(t, nil, func(f *fixture) {
				r := f.raw()
				c.send(r)
				r.expect(c.want)
			})
		})
	}
}

func TestAnAnswerKeepsToBothWindowsAndIsTracked(t *testing.T) {
	for name, end := range map[string]func(*raw){
		"reset":  func(r *raw) { _ = r.WriteRSTStream(1, http2.ErrCodeCancel) },
		"closed": func(r *raw) { r.conn.Close() },
		"read": func(r *raw) {
			_ = r.WriteWindowUpdate(1, largeAnswer)
			_ = r.WriteWindowUpdate(0, largeAnswer)
			r.expect("status 0;")
		},
	} {
		t.Run(name, func(t *testing.T) {
			withServer(t, nil, func(f *fixture) {
				window := func(bytes uint32) http2.Setting { return http2.Setting{ID: http2.SettingInitialWindowSize, Val: bytes} }
				r, sent := f.raw(window(3), http2.Setting{ID: http2.SettingHeaderTableSize}), 0
				r.ReadMetaHeaders = hpack.NewDecoder(0, nil)
				for _, step := range []struct {
					do   func() error
					want int
				}{
					{func() error { r.call(1, "large"); return nil }, 3},
					{func() error { return r.WriteSettings(window(0)) }, 3},
					{func() error { return r.WriteWindowUpdate(1, 10) }, 10},
					{func() error { return r.WriteSettings(window(100_000)) }, initialWindow},
					{func() error { return r.WriteWindowUpdate(0, 100_000) }, 100_010},
				} {
					_ = step.do()
					if sent += r.expect(""); sent != step.want || f.taken.Load() != int64(sent) || f.held.Load() != 1 {
						t.Fatalf("%d bytes were sent and %d tracked, want %d", sent, f.taken.Load(), step.want)
					}
				}
				end(r)
				if synctest.Wait(); f.held.Load() != 0 {
					t.Error("the answer is still held")
				}
			})
		})
	}
}

func TestRequestsPastTheIntakeAreRefusedUnlessAnotherHasStalled(t *testing.T) {
	const size = freeRequestBytes + 1
	withServer(t, func(cfg *Config) { cfg.ArrivingBytes = size + 1 }, func(f *fixture) {
		first, second := f.raw(), f.raw()
		begin := func(r *raw, id streamID) { r.open(id, echo); _ = r.WriteData(id, false, prefix(size)) }
		const overloaded = "status 14;reset NO_ERROR;"
		begin(first, 1)
		first.expect("")
		for id := streamID(1); id < 9; id += 2 {
			time.Sleep(arrivalPatience * 2 / 3)
			_ = first.WriteData(1, false, []byte{0})
			first.expect("")
			begin(second, id)
			second.expect(overloaded)
		}
		second.call(9, "small")
		second.expect("status 0;")

		time.Sleep(arrivalPatience + time.Second)
		begin(second, 11)
		second.expect("")
		first.expect(overloaded)
		_ = second.WriteRSTStream(11, http2.ErrCodeCancel)
		begin(second, 13)
		second.expect("")
	})
}

// Both grpc-go and net/http can stop reading until what they have to write has been taken.
func TestAClientThatReadsOnlyAfterItHasWrittenIsServed(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		const calls = 50
		r, request := f.raw(), strings.Repeat("x", 8000)
		_ = r.WriteWindowUpdate(0, 1<<20)
		for n := range streamID(calls) {
			r.open(2*n+1, quickEcho)
			_ = r.WriteData(2*n+1, true, framed(request))
			synctest.Wait()
		}
		if got := r.expect(strings.Repeat("status 0;", calls)); got != calls*len(framed(request)) {
			t.Errorf("got %d bytes", got)
		}
	})
}

func TestAClientThatDoesNotReadIsNotReadEither(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		r := f.raw()
		r.call(1, "large") // A worker hangs in writing this.
		synctest.Wait()
		_ = r.conn.SetWriteDeadline(time.Now().Add(time.Second))
		for sent := 0; r.WritePing(false, [8]byte{}) == nil; sent++ {
			if sent > 20_000 {
				t.Fatal("the server queues answers without end")
			}
		}
	})
}

func TestPings(t *testing.T) {
	withServer(t, func(cfg *Config) {
		cfg.Pings = Pings{Every: time.Hour, Timeout: time.Minute, LeastInterval: time.Second}
	}, func(f *fixture) {
		eager := f.raw()
		for id := streamID(1); id < 9; id += 2 { // Each answer makes up for the pings before it.
			eager.call(id, "")
			eager.expect("status 0;")
			for range 1 + maxEarlyPings {
				_ = eager.WritePing(false, [8]byte{})
				eager.expect("pong;")
			}
		}
		_ = eager.WritePing(false, [8]byte{})
		eager.expect("pong;goaway ENHANCE_YOUR_CALM;")

		probing := f.raw()
		_ = probing.WritePing(false, probePing)
		probing.call(1, "small")
		probing.expect("status 0;")
		probing.call(3, "large")
		probing.expect("pong;")
		_ = probing.WriteWindowUpdate(0, initialWindow)
		_ = probing.WriteWindowUpdate(3, initialWindow)
		probing.expect("")
		_ = probing.WritePing(false, probePing)
		probing.expect("pong;")

		idle := f.raw()
		time.Sleep(time.Hour)
		idle.expect("ping;")
		_ = idle.WritePing(true, [8]byte{})
		time.Sleep(time.Hour)
		idle.expect("ping;")
		time.Sleep(time.Minute)
		idle.expect("closed;")
	})
}

func TestACallThatCrossesTheWarningOfAShutdownIsServed(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		r := f.raw()
		go f.stop(time.Minute)
		r.expect("goaway NO_ERROR;ping;")
		r.call(1, "wait")
		_ = r.WritePing(true, drainPing)
		r.call(3, "")
		r.expect("goaway NO_ERROR;reset REFUSED_STREAM;")
		close(f.proceed)
		r.expect("status 0;")
		time.Sleep(linger)
		r.expect("closed;")
	})
}

// FuzzFrames sends anything after some calls have begun. Nothing may panic, hang or stay held.
func FuzzFrames(f *testing.F) {
	var seed bytes.Buffer
	frames := http2.NewFramer(&seed, nil)
	_ = frames.WriteData(1, false, framed("large"))
	_ = frames.WriteData(3, false, prefix(20_000))
	_ = frames.WriteData(5, true, framed("wait"))
	_ = frames.WriteWindowUpdate(1, 70_000)
	_ = frames.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 9})
	_ = frames.WriteHeaders(http2.HeadersFrameParam{StreamID: 7, BlockFragment: []byte{0x83, 0xbe, 0xbf}, EndHeaders: true})
	_ = frames.WritePing(false, probePing)
	_ = frames.WriteRSTStream(1, http2.ErrCodeCancel)
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, sent []byte) {
		withServer(t, nil, func(f *fixture) {
			r := f.raw()
			r.open(1, chat)
			r.open(3, echo)
			r.open(5, quickEcho)
			go io.Copy(io.Discard, r.conn) //nolint:errcheck // It ends with the connection.
			_, _ = r.conn.Write(sent)
			synctest.Wait()
			close(f.proceed)
			if got, err := ask(f.t.Context(), f.client(), echo, "other"); got != "other" {
				t.Errorf("another client got %q, %v", got, err)
			}
		})
	})
}
