package budget

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/server/internal/edge/transport"
)

const size = 32 << 20

func onBudget(t *testing.T, test func(*testing.T, *Answers)) {
	synctest.Test(t, func(t *testing.T) {
		a := NewAnswers(size, 8*size, zap.NewNop())
		test(t, a)
		synctest.Wait()
		if a.medium.used != 0 || a.large.used != 0 {
			t.Errorf("%d and %d bytes were never freed", a.medium.used, a.large.used)
		}
	})
}

// waiter is a claim that has asked for room.
type waiter struct {
	*Claim
	result chan error
}

func ask(ctx context.Context, a *Answers, weight int64) waiter {
	w := waiter{a.Claim(ctx), make(chan error, 1)}
	go func() { w.result <- w.Await(weight) }()
	synctest.Wait()
	return w
}

func (w waiter) expect(t *testing.T, served bool) {
	t.Helper()
	if synctest.Wait(); served != (len(w.result) == 1) {
		t.Fatalf("served: want %t", served)
	}
}

// socket is a connection that only knows whether it is closed.
type socket struct {
	net.Conn
	closed atomic.Bool
}

func (s *socket) Close() error       { s.closed.Store(true); return nil }
func (*socket) LocalAddr() net.Addr  { return &net.TCPAddr{} }
func (*socket) RemoteAddr() net.Addr { return &net.TCPAddr{} }

// connected returns the context of a call on a new connection.
func connected(t *testing.T) (context.Context, *socket) {
	s := &socket{}
	return WithClient(t.Context(), s), s
}

// send leaves a message with the transport, which the test then plays.
func (w waiter) send(bytes int) transport.Tracker {
	defer w.Release()
	_, tracker, _ := w.Part(transport.Encoded{make([]byte, bytes)}).Encode()
	return tracker
}

func TestLargeAnswersTakeTurnsAndMediumOnesPass(t *testing.T) {
	onBudget(t, func(t *testing.T, a *Answers) {
		impatient, leave := context.WithCancel(t.Context())
		defer leave()
		first, quitter, giant, modest := ask(t.Context(), a, size/2), ask(impatient, a, size), ask(t.Context(), a, 4*size), ask(t.Context(), a, size/4)
		first.expect(t, true)
		modest.expect(t, false)
		if a.Claim(t.Context()).Fits(size / 8) {
			t.Error("a claim grew past those who wait")
		}
		page := ask(t.Context(), a, size/64)
		page.expect(t, true)
		page.Release()

		if leave(); !errors.Is(<-quitter.result, context.Canceled) {
			t.Error("a call that ended was served")
		}
		first.Release()
		giant.expect(t, true)
		modest.expect(t, false)
		giant.Release()
		modest.expect(t, true)
		modest.Release()
	})
}

func TestAnAnswerThatKeepsGrowingIsRefusedInTheEnd(t *testing.T) {
	onBudget(t, func(t *testing.T, a *Answers) {
		c := a.Claim(t.Context())
		defer c.Release()
		for range 3 {
			if err := c.Await(2 * size); err != nil {
				t.Fatal(err)
			}
		}
		if err := c.Await(2 * size); status.Code(err) != codes.ResourceExhausted || c.Fits(9*size) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAClaimLastsUntilItsAnswerHasLeft(t *testing.T) {
	onBudget(t, func(t *testing.T, a *Answers) {
		ctx, _ := connected(t)
		message := ask(ctx, a, size/2).send(size / 4)
		next := ask(t.Context(), a, size)
		next.expect(t, false)
		message.Done()
		next.expect(t, true)
		next.Release()
	})
}

func TestOnlyAClientThatReadsNothingIsHungUpOn(t *testing.T) {
	onBudget(t, func(t *testing.T, a *Answers) {
		ctx, c := connected(t)
		message := ask(ctx, a, size/2).send(size / 4)
		defer message.Done()
		time.Sleep(10 * patience) // Nobody waits yet.
		message.Taken(strideBytes)
		next := ask(t.Context(), a, size)
		for range 5 {
			time.Sleep(patience / 2)
			message.Taken(strideBytes)
		}
		next.expect(t, false)
		time.Sleep(2 * patience)
		next.expect(t, true)
		next.Release()
		if !c.closed.Load() {
			t.Error("the connection is still open")
		}
	})
}

// The transport sends a stream's messages in order, and takes turns between the streams of a connection.
func TestAnAnswerMayStandBehindAnotherThatItsClientReads(t *testing.T) {
	for name, c := range map[string]struct {
		readWeight int64
		spared     bool
	}{"in its lane": {size / 2, true}, "in the other lane": {size / 40, false}} {
		t.Run(name, func(t *testing.T) {
			onBudget(t, func(t *testing.T, a *Answers) {
				ctx, conn := connected(t)
				message, second := ask(ctx, a, c.readWeight).send(size/40), ask(ctx, a, size/2).send(size/4)
				next := ask(t.Context(), a, size)
				for range 5 {
					time.Sleep(patience / 2)
					message.Taken(strideBytes)
				}
				if open := !conn.closed.Load(); open != c.spared {
					t.Errorf("the connection is open: %t", open)
				}
				message.Done()
				second.Done()
				next.expect(t, true)
				next.Release()
			})
		})
	}
}

func TestARelayKeepsAClaimUntilItHasWritten(t *testing.T) {
	onBudget(t, func(t *testing.T, a *Answers) {
		for _, reads := range []bool{true, false} {
			ours, theirs := net.Pipe()
			relay := a.NewRelay("", func() { ours.Close() })
			ctx := metadata.NewIncomingContext(context.WithValue(t.Context(), clientKey{}, &client{inProcess: true}), relay.Metadata())
			ask(ctx, a, size/8).send(size / 16).Done()
			next := ask(t.Context(), a, size*3/4)
			time.Sleep(2 * patience) // It is busy making JSON.
			next.expect(t, false)
			if reads {
				go io.Copy(io.Discard, theirs) //nolint:errcheck // It ends with the pipe.
			}
			if _, err := relay.Write(ours, make([]byte, size/8)); (err == nil) != reads {
				t.Errorf("a client that reads (%t) got %v", reads, err)
			}
			next.expect(t, true)
			next.Release()
			relay.Close()
			ours.Close()
		}
	})
}
