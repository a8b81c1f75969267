package workload

import (
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheWindowsEdgesDoNotRoundClientsInStep(t *testing.T) {
	const clients, roundTrip = 200, 112 * time.Millisecond
	for _, window := range []time.Duration{-time.Second, 300 * time.Millisecond, time.Second, 5 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			begin := time.Now().Add(500 * time.Millisecond)
			r := Drive(t.Context(), clients, begin, begin.Add(window), func(int) Operation {
				return func(context.Context) error { time.Sleep(roundTrip); return nil }
			})
			if want := clients / roundTrip.Seconds(); math.Abs(r.Throughput-want) > 1e-6 {
				t.Errorf("a window of %v gave %f operations per second, want %f", window, r.Throughput, want)
			}
		})
	}
}
