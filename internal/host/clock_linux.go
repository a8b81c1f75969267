package host

import (
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// uptime reads a monotonic clock that runs through suspend, which Go's own does not: a read
// lease must be over when a suspended leader wakes. The call cannot block, so the scheduler is not told.
func uptime() time.Duration {
	var t unix.Timespec
	if _, _, errno := unix.RawSyscall(unix.SYS_CLOCK_GETTIME, unix.CLOCK_BOOTTIME, uintptr(unsafe.Pointer(&t)), 0); errno != 0 {
		panic(fmt.Sprintf("reading the clock: %v", errno))
	}
	return time.Duration(t.Nano())
}
