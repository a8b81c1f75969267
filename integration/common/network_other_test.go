//go:build conformance && !linux

package common

import (
	"errors"
	"os/exec"
)

func runInOwnNetwork(*exec.Cmd) error { return errors.New("only Linux has network namespaces") }
