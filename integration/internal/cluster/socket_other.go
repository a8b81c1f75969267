//go:build !linux

package cluster

import (
	"errors"
	"net"
)

func askForSocket(_, _ *net.TCPAddr) (uint64, error) { return 0, errors.ErrUnsupported }
