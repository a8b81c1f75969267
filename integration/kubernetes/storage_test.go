//go:build conformance

package kubernetes

import (
	"context"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

const (
	module = "k8s.io/apiserver"
	// started is what testdata/test_server.go prints.
	started = "started the server under test"
	// limit ends one hung test, so that it does not hide the others.
	limit = 10 * time.Minute
)

var (
	packages = []string{"etcd3", "cacher"}
	skipped  = regexp.MustCompile(`(?m)^\s*--- SKIP: .*`)
	// alwaysSkipped is two cases that the suite leaves out for its cache, whatever the server is.
	alwaysSkipped = regexp.MustCompile(`--- SKIP: TestLists/ListFromCacheSnapshot=\w+/List/test_List_with_limit_at_resource_version_0(_match=NotOlderThan)? `)
	discover      = flag.Bool("discover", false, "run every test of the packages, and write those that start a server to testdata/tests.txt")
)

func TestStorage(t *testing.T) {
	server, dir := harness.Subject(t), build(t)
	if *discover {
		rewriteList(t, server, dir)
		return
	}
	for _, name := range strings.Fields(string(harness.Must(os.ReadFile("testdata/tests.txt"))(t))) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			out, err := run(t, server, dir, name)
			skips := skipped.FindAllString(alwaysSkipped.ReplaceAllString(out, ""), -1)
			switch {
			case err != nil:
				t.Errorf("%v\n%s", err, out)
			case len(skips) > 0:
				t.Errorf("a skip may hide what the server lacks:\n%s", strings.Join(skips, "\n"))
			case !strings.Contains(out, started):
				t.Errorf("the test started no server:\n%s", out)
			}
		})
	}
}

// run runs one test, named PACKAGE/TEST, as a process of its own.
func run(t *testing.T, server, dir, name string) (string, error) {
	pkg, test, _ := strings.Cut(name, "/")
	ctx, cancel := context.WithTimeout(t.Context(), limit+time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, filepath.Join(dir, pkg+".test"), "-test.v", "-test.timeout="+limit.String(), "-test.run=^"+test+"$")
	cmd.Dir = filepath.Join(dir, "apiserver", "pkg", "storage", pkg)
	cmd.Env = append(programs.Environ(), "QUORATE_TEST_BINARY="+server, "TMPDIR="+t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	out, err := cmd.CombinedOutput()
	if err != nil && cmd.Process != nil {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // A test that panics leaves its server behind.
	}
	return string(out), err
}

func rewriteList(t *testing.T, server, dir string) {
	var list strings.Builder
	for _, pkg := range packages {
		for _, test := range strings.Fields(harness.Command(t, dir, "./"+pkg+".test", "-test.list=^Test")) {
			if out, _ := run(t, server, dir, pkg+"/"+test); strings.Contains(out, started) {
				list.WriteString(pkg + "/" + test + "\n")
			}
		}
	}
	harness.Check(t, os.WriteFile("testdata/tests.txt", []byte(list.String()), 0o644))
}

// build returns the folder of the test programs. Its path never changes, so Go's cache makes
// every build but the first quick. Go allows no overlay in the module cache, hence the copy.
func build(t *testing.T) string {
	dir := harness.Must(filepath.Abs("../../bin/kubernetes"))(t)
	copied := filepath.Join(dir, "apiserver")
	harness.Command(t, "suite", "go", "mod", "download", module)
	source := strings.TrimSpace(harness.Command(t, "suite", "go", "list", "-m", "-f", "{{.Dir}}", module))
	harness.Check(t, os.RemoveAll(copied))
	harness.Check(t, os.CopyFS(copied, os.DirFS(source)))
	for from, to := range map[string]string{
		"suite/go.mod":            dir,
		"suite/go.sum":            dir,
		"testdata/test_server.go": filepath.Join(copied, "pkg/storage/etcd3/testserver"),
	} {
		harness.Check(t, os.WriteFile(filepath.Join(to, filepath.Base(from)), harness.Must(os.ReadFile(from))(t), 0o644))
	}
	harness.Command(t, dir, "go", "mod", "edit", "-replace", module+"=./apiserver")
	args := []string{"test", "-c", "-vet=off", "-ldflags=-s -w", "-o", "."}
	for _, pkg := range packages {
		args = append(args, module+"/pkg/storage/"+pkg)
	}
	harness.Command(t, dir, "go", args...)
	return dir
}
