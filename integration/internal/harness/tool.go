package harness

import (
	"os/exec"
	"strings"
	"testing"
)

// Command runs a tool in a folder, and returns its standard output. It fails the test unless the
// tool succeeds. Only the test's own time limit bounds it, since a cold build takes minutes.
func Command(t testing.TB, dir, program string, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &complaints)
	}
	return string(out)
}
