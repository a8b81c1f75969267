package workload

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheWindowsEdgesDoNotRoundClientsInStep(t *testing.T) {
	const clients, roundTrip = 200, 112 * time.Millisecond
	for _, window := range []time.Duration{300 * time.Millisecond, time.Second, 5 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			r := Drive(t.Context(), clients, For(window), func(context.Context, int) error { time.Sleep(roundTrip); return nil })
			if want := clients / roundTrip.Seconds(); math.Abs(r.Throughput()-want) > 1e-6 || math.Abs(r.SumOfRates-want) > 1e-6 {
				t.Errorf("a window of %v gave %f and %f operations per second, want %f", window, r.Throughput(), r.SumOfRates, want)
			}
		})
	}
}

func TestAQueueLongerThanTheWindowDoesNotRaiseTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := make(chan struct{}, 1)
		r := Drive(t.Context(), 1000, For(100*time.Millisecond), func(context.Context, int) error {
			server <- struct{}{}
			time.Sleep(time.Millisecond)
			<-server
			return nil
		})
		if math.Abs(r.Throughput()-1000) > 1e-6 {
			t.Errorf("a server that takes 1 ms gave %f operations per second", r.Throughput())
		}
	})
}

func TestAFailureIsCountedAndAddsNothingToTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refused := errors.New("refused")
		r := Drive(t.Context(), 2, For(time.Second), func(_ context.Context, client int) error {
			time.Sleep(100 * time.Millisecond)
			return []error{nil, refused}[client]
		})
		if r.Failed != 10 || !errors.Is(r.Err, refused) || r.Throughput() != 10 {
			t.Errorf("%d failures with %v at %f per second, want 10 of each", r.Failed, r.Err, r.Throughput())
		}
	})
}

func TestPacedClientsKeepTheirRateAndDoNotCountTheirWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := Drive(t.Context(), 10, For(2*time.Second).Paced(500), func(context.Context, int) error { time.Sleep(time.Millisecond); return nil })
		if len(r.Latencies) != 1000 || r.Percentile(100) != time.Millisecond {
			t.Errorf("%d operations of up to %v, want 1000 of 1ms", len(r.Latencies), r.Percentile(100))
		}
	})
}

func TestEachDoesEveryNumberOnceOrStopsAtAnError(t *testing.T) {
	calls := make([]int, 100)
	if err := Each(t.Context(), 7, len(calls), func(_ context.Context, i int) error { calls[i]++; return nil }); err != nil || slices.Min(calls) != 1 || slices.Max(calls) != 1 {
		t.Errorf("got %v after the calls %v", err, calls)
	}
	refused, n := errors.New("refused"), 0
	if err := Each(t.Context(), 1, 100, func(context.Context, int) error { n++; return refused }); !errors.Is(err, refused) || n != 1 {
		t.Errorf("got %v after %d calls", err, n)
	}
}
