//go:build !linux

package proxy

import "time"

// An alarm makes a timer punctual on Linux, and does nothing here.
type alarm struct{}

func (*alarm) set(time.Duration) {}
func (*alarm) close()            {}
