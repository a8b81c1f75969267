package proxy

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

// connect returns both ends of a connection through a proxy.
func connect(t *testing.T, forth, back *Link) (caller, callee net.Conn) {
	t.Helper()
	target, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer target.Close()
	p, err := Listen("127.0.0.1:0", target.Addr().String(), func(net.Conn) (*Link, *Link, error) { return forth, back, nil })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	if caller, err = net.Dial("tcp", p.Addr()); err != nil {
		t.Fatal(err)
	}
	if callee, err = target.Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { caller.Close(); callee.Close() })
	return caller, callee
}

func send(t *testing.T, conn net.Conn, text string) {
	t.Helper()
	if _, err := io.WriteString(conn, text); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func TestBytesNeverArriveBeforeTheDelay(t *testing.T) {
	const delay = 50 * time.Millisecond
	var forth, back Link
	forth.SetDelay(delay)
	caller, callee := connect(t, &forth, &back)
	start := time.Now()
	send(t, caller, "ping")
	expect(t, callee, "ping")
	if took := time.Since(start); took < delay {
		t.Errorf("arrived after %v, before the delay of %v", took, delay)
	}
}

func TestCutHoldsOneDirectionUntilMended(t *testing.T) {
	var forth, back Link
	caller, callee := connect(t, &forth, &back)
	forth.Cut()
	send(t, caller, "held")
	send(t, callee, "passes")
	expect(t, caller, "passes")
	caller.Close()

	_ = callee.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
	if _, err := callee.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("a read behind the cut gave %v, want silence", err)
	}
	forth.Mend()
	expect(t, callee, "held")
	if _, err := callee.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Fatalf("the last read gave %v, want the end of the stream", err)
	}
}

func TestAProbeSeesTheDelayOfBothDirections(t *testing.T) {
	const roundTrip = 20 * time.Millisecond
	p, err := StartProbe(roundTrip)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Stop()
	for p.Mean() == 0 {
		time.Sleep(time.Millisecond)
	}
	if mean := p.Mean(); mean < roundTrip {
		t.Errorf("the mean is %v, below the %v that was set", mean, roundTrip)
	}
}
