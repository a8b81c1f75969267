package cluster

import (
	"syscall"

	"github.com/prometheus/procfs"
)

// HasProcfs reports whether Usage and Config.Proxied work on this system.
const HasProcfs = true

func dieWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// frozen reports whether SIGSTOP has reached every thread, or the process is gone.
func (p *Process) frozen() bool {
	threads, _ := procfs.AllThreads(p.cmd.Process.Pid)
	for _, thread := range threads {
		if stat, err := thread.Stat(); err == nil && stat.State != "T" {
			return false
		}
	}
	return true
}
