package harness

import (
	"errors"
	"os/exec"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/programs"
)

// Output is what a finished command left.
type Output struct {
	Stdout, Stderr string
	ExitCode       int
}

// Run runs a program to its end, in an empty folder. A status other than 0 is
// for the caller to judge.
func Run(t testing.TB, stdin, program string, args ...string) Output {
	t.Helper()
	ctx := Context(t)
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = t.TempDir(), programs.Environ()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); ctx.Err() != nil || err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatalf("%s: %v\n%s%s", cmd, errors.Join(err, ctx.Err()), &stdout, &stderr)
	}
	return Output{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Etcdctl runs the real etcdctl, with time limits that suit a loaded machine.
func Etcdctl(t testing.TB, stdin string, args ...string) Output {
	t.Helper()
	patient := []string{"--dial-timeout=" + Patience.String(), "--command-timeout=" + Patience.String()}
	return Run(t, stdin, Must(programs.Etcdctl())(t), append(patient, args...)...)
}

// Etcdctl runs the real etcdctl against all members.
func (c *Cluster) Etcdctl(stdin string, args ...string) Output {
	c.t.Helper()
	flags := []string{"--endpoints=" + strings.Join(c.Endpoints(), ",")}
	if c.Authority != nil {
		flags = append(flags, "--cacert="+c.Authority.CertFile, "--cert="+c.ClientPair.CertFile, "--key="+c.ClientPair.KeyFile)
	}
	return Etcdctl(c.t, stdin, append(flags, args...)...)
}
