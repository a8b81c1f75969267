package consensus

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// now reads a monotonic clock that runs through suspend, which Go's own does not: a read
// lease must be over when a suspended leader wakes.
func now() time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC_RAW, &t); err != nil {
		panic(fmt.Sprintf("consensus: reading the clock: %v", err))
	}
	return time.Duration(t.Nano())
}
