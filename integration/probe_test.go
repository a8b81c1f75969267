package integration

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestHealthCommandFindsItsMember(t *testing.T) {
	harness.QuorateOnly(t, "etcd has no such command")
	t.Parallel()
	for name, option := range map[string]harness.Option{
		"client certificates": harness.TLS,
		"host whitelist":      harness.Flags("--host-whitelist=example.test"),
		"metrics on a socket": harness.Flags("--listen-metrics-urls=unix://" + filepath.Join(t.TempDir(), "m")),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := harness.Start(t, 1, option).Members[0]
			args := append([]string{"health", "--"}, m.Args()...)
			harness.Eventually(t, "the check passes", func(context.Context) error {
				if out := harness.Run(t, "", harness.Subject(t), args...); out != (harness.Output{Stdout: "ready\n"}) {
					return fmt.Errorf("%+v", out)
				}
				return nil
			})
			m.Kill()
			if out := harness.Run(t, "", harness.Subject(t), args...); out.ExitCode != 1 || !strings.Contains(out.Stderr, "is not ready") {
				t.Errorf("the check of a dead member: %+v", out)
			}
		})
	}
}
