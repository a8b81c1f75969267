//go:build !linux

package cluster

import "syscall"

// HasProcfs reports whether Usage and Config.Proxied work on this system.
const HasProcfs = false

// dieWithParent has no counterpart here: children end with Close or with the
// terminal's interrupt.
func dieWithParent() *syscall.SysProcAttr { return nil }

// frozen cannot see threads here, and takes SIGSTOP to act at once.
func (p *Process) frozen() bool { return true }
