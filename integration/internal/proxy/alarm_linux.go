package proxy

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// An alarm makes a timer punctual. An idle Go program sleeps in whole milliseconds, which
// would add up to one to every delay. The alarm is a kernel timer in the runtime's poller:
// nobody reads it, but it ends that sleep, and the runtime then finds its own timer due.
type alarm struct {
	file *os.File
	fd   int
}

// set does nothing if the kernel refuses, and the timer is then merely late.
func (a *alarm) set(wait time.Duration) {
	if a.file == nil {
		fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
		if err != nil {
			return
		}
		a.file, a.fd = os.NewFile(uintptr(fd), "alarm"), fd
	}
	_ = unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(wait.Nanoseconds())}, nil)
}

func (a *alarm) close() {
	if a.file != nil {
		a.file.Close()
	}
}
