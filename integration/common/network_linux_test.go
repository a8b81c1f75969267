//go:build conformance

package common

import (
	"fmt"
	"os/exec"
	"runtime"

	"golang.org/x/sys/unix"
)

// runInOwnNetwork runs a command in a new network namespace, which has only loopback.
func runInOwnNetwork(cmd *exec.Cmd) error {
	done := make(chan error)
	go func() {
		// A child inherits the namespace of the thread that starts it. The thread stays locked,
		// so that it ends with this goroutine and runs no other.
		runtime.LockOSThread()
		if err := enterOwnNetwork(); err != nil {
			done <- fmt.Errorf("making a network namespace: %w", err)
			return
		}
		done <- cmd.Run()
	}()
	return <-done
}

func enterOwnNetwork() error {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	loopback, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	loopback.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback)
}
