package transport

import (
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"
)

// noWindow makes a client that takes no answer.
var noWindow = http2.Setting{ID: http2.SettingInitialWindowSize, Val: 0}

func TestPastTheUnreadLimitTheConnectionThatHoldsMostIsRefused(t *testing.T) {
	withServer(t, func(cfg *Config) { cfg.UnreadBytes = 8 * unreadStride }, func(f *fixture) {
		const calls = 18 // Two fill a stride.
		request := strings.Repeat("x", unreadStride/3)
		deaf, slow := f.raw(noWindow), f.raw(noWindow)
		call := func(r *raw, n streamID, want string) { r.call(2*n+1, request); r.expect(want) }
		for n := range streamID(calls - 2) {
			call(deaf, n, "")
		}
		for n := range streamID(4) {
			call(slow, n, "")
		}
		call(deaf, calls, "status 14;reset NO_ERROR;")

		_ = deaf.WriteWindowUpdate(0, 1<<20)
		_ = deaf.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 1 << 20})
		deaf.expect(strings.Repeat("status 0;", calls-2))
		call(deaf, calls+1, "status 0;")
	})
}

func TestCallsUnderWayThatGoFarPastTheUnreadLimitEndTheirConnection(t *testing.T) {
	var evicted atomic.Int64
	withServer(t, func(cfg *Config) { cfg.UnreadBytes, cfg.Evicted = unreadStride, func(net.Addr) { evicted.Add(1) } }, func(f *fixture) {
		deaf, other := f.raw(noWindow), f.raw()
		for n := range streamID(4 * hangUpFactor) {
			deaf.call(2*n+1, "wait "+strings.Repeat("x", unreadStride/3))
		}
		deaf.expect("")
		close(f.proceed)
		deaf.expect("closed;")
		other.call(1, "hello")
		other.expect("status 0;")
		if evicted.Load() != 1 {
			t.Errorf("it was told %d times", evicted.Load())
		}
	})
}
