package main

import (
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// sysmonSlack is how late the kernel may end that thread's sleeps.
	sysmonSlack = 500 * time.Microsecond
	// spareThreads is more than the runtime has at the start, and than a member mostly needs later.
	spareThreads = 16
)

// calmSysmon slows down the Go runtime's monitor thread. For as long as some system call blocks,
// it polls every 20 µs. A member that takes writes is nearly always in a sync, so that would be
// a tenth of all its work. The price is that the processor of a blocked thread is passed on later,
// which is too high if there is no other.
//
// The runtime has no setting for this, and a thread may set only its own timer slack. So all
// threads raise theirs, and those that run goroutines, whose short sleeps matter, put it back.
func calmSysmon() {
	usual, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	if err != nil || runtime.GOMAXPROCS(0) == 1 {
		return
	}
	if _, _, errno := syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(sysmonSlack), 0); errno != 0 {
		return // A build with cgo cannot do this.
	}
	putBack := func() { _ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(usual), 0, 0, 0) } // It has just worked.
	putBack()
	onThreads(spareThreads, putBack)
}

// onThreads runs a function on so many different threads. The runtime uses those that it has first.
func onThreads(count int, do func()) {
	var done, ended sync.WaitGroup
	done.Add(count)
	for range count {
		ended.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			do()
			done.Done()
			done.Wait()
		})
	}
	ended.Wait()
}
