//go:build conformance

package common

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

const (
	module = "go.etcd.io/etcd/tests/v3"
	// tests is how many the suite has, less those left out.
	tests = 82
	// limit ends one hung test, so that it does not hide the others.
	limit = 10 * time.Minute
	// shown is how much of a failed test's output is printed. All of it is in bin/common/logs.
	shown = 16 << 10
)

var (
	// TestAuthority reads Go's HTTP/2 debug output in the server's log. The others always skip.
	leftOut = regexp.MustCompile(`^Test(Authority|(Downgrade|MoveLeader|Snapshot)With\w+Auth)$`)
	skipped = regexp.MustCompile(`(?m)^\s*--- SKIP: `)
	// excuses are the reasons for which the suite skips a subtest whatever the server is.
	excuses = regexp.MustCompile(`(?m): (options not supported by RangeStream|Skipping test for single-member cluster)$`)

	autoTLS = flag.Bool("auto-tls", false, "also run each test on a cluster with self-signed certificates")
)

func TestCommon(t *testing.T) {
	s := build(t)
	names := slices.DeleteFunc(strings.Fields(harness.Command(t, s.dir, s.program(), "-test.list=^Test")), leftOut.MatchString)
	if len(names) != tests {
		t.Fatalf("the suite has %d tests, not %d", len(names), tests)
	}
	// The suite's ports are fixed, so only tests with a network of their own can run side by side.
	run := runInOwnNetwork
	alone := run(exec.Command(s.program(), "-test.list=^$"))
	if alone != nil {
		t.Logf("running one test after another: %v", alone)
		run = (*exec.Cmd).Run
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			if alone == nil {
				t.Parallel()
			}
			s.test(t, name, run)
		})
	}
}

// suite is the compiled tests, and a folder with the programs that they start.
type suite struct{ dir, programs, fixtures string }

func (s suite) program() string { return filepath.Join(s.dir, "common.test") }

// build compiles to a path that never changes, so every build but the first is quick.
func build(t *testing.T) suite {
	s := suite{dir: harness.Must(filepath.Abs("../../bin/common"))(t), programs: t.TempDir()}
	harness.Check(t, os.MkdirAll(filepath.Join(s.dir, "logs"), 0o755))
	harness.Command(t, "suite", "go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-tags=e2e", "-o", s.program(), module+"/common")
	s.fixtures = filepath.Join(strings.TrimSpace(harness.Command(t, "suite", "go", "list", "-m", "-f", "{{.Dir}}", module)), "fixtures")
	for name, path := range map[string]string{
		"etcd":    harness.Subject(t),
		"etcdctl": harness.Must(programs.Etcdctl())(t),
		"etcdutl": harness.Must(programs.Etcdutl())(t),
	} {
		harness.Check(t, os.Symlink(path, filepath.Join(s.programs, name)))
	}
	return s
}

// test runs one test as a process of its own. If that dies, its servers lose their terminals and end.
func (s suite) test(t *testing.T, name string, run func(*exec.Cmd) error) {
	ctx, cancel := context.WithTimeout(t.Context(), limit+time.Minute)
	defer cancel()
	var output strings.Builder
	cmd := exec.CommandContext(ctx, s.program(), "-bin-dir="+s.programs, "-test.v", "-test.timeout="+limit.String(), "-test.run=^"+name+"$")
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.TempDir(), &output, &output
	cmd.Env = append(programs.Environ(), "TMPDIR="+cmd.Dir, "E2E_TEST_MINIMAL="+strconv.FormatBool(!*autoTLS))
	harness.Check(t, os.Symlink(s.fixtures, filepath.Join(cmd.Dir, "..", "fixtures")))

	err := run(cmd)
	log, out := filepath.Join(s.dir, "logs", name+".log"), output.String()
	harness.Check(t, os.WriteFile(log, []byte(out), 0o644))
	if err == nil {
		err = judge(name, out)
	}
	if err != nil {
		t.Errorf("%v; %s ends with:\n%s", err, log, out[max(0, len(out)-shown):])
	}
}

// judge reads the output of a test that exited with 0.
func judge(name, out string) error {
	if unexcused := len(skipped.FindAllString(out, -1)) - len(excuses.FindAllString(out, -1)); unexcused > 0 {
		return fmt.Errorf("%d skips may hide what the server lacks", unexcused)
	}
	if !strings.Contains(out, "\n--- PASS: "+name+" ") {
		return fmt.Errorf("%s did not run", name)
	}
	return nil
}

func TestOnlyAPassCounts(t *testing.T) {
	const pass, skip = "\n--- PASS: TestA (1s)\n", "    --- SKIP: TestA/b (0s)\n"
	for out, passes := range map[string]bool{
		pass: true,
		"a_test.go:1: Skipping test for single-member cluster" + pass + skip:      true,
		"a_test.go:1: RangeStream is not supported by this cluster" + pass + skip: false,
		"\n--- SKIP: TestA (0s)\nPASS\n":                                          false,
		"testing: warning: no tests to run\nPASS\n":                               false,
	} {
		if err := judge("TestA", out); (err == nil) != passes {
			t.Errorf("%q: %v", out, err)
		}
	}
}
