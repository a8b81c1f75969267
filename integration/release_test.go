package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

const checkout = ".."

func buildsRelease(t *testing.T) {
	t.Helper()
	harness.QuorateOnly(t, "the test builds quorate")
	if testing.Short() {
		t.Skip("the test builds quorate once more")
	}
	t.Parallel()
}

func servesPutAndGet(t *testing.T, program string) {
	t.Helper()
	c := harness.Start(t, 1, func(_ testing.TB, c *cluster.Config) { c.Program = program })
	equal(t, "the put", c.Etcdctl("", "put", "k", "v").Stdout, "OK\n")
	equal(t, "the get", c.Etcdctl("", "get", "k").Stdout, "k\nv\n")
}

func TestUnpackedArchiveServes(t *testing.T) {
	buildsRelease(t)
	dist, name := t.TempDir(), "quorate-9.8.7-"+runtime.GOOS+"-"+runtime.GOARCH
	// Without -trimpath, the build finds every package in Go's cache.
	harness.Command(t, checkout, "make", "dist", "DIST="+dist, "VERSION=9.8.7", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH, "BUILD_FLAGS=")
	check := []string{"sha256sum", "-c", "SHA256SUMS"}
	if runtime.GOOS == "darwin" {
		check[0] = "shasum"
	}
	equal(t, "the checksums", harness.Command(t, dist, check[0], check[1:]...), name+".tar.gz: OK\n")

	harness.Command(t, dist, "tar", "-xzf", name+".tar.gz")
	dir := filepath.Join(dist, name)
	for _, file := range []string{"LICENSE", "quorate.service", "docs/deployment.md"} {
		harness.Must(os.Stat(filepath.Join(dir, file)))(t)
	}
	if version := harness.Command(t, dir, "./quorate", "--version"); !strings.Contains(version, "quorate Version: 9.8.7\n") {
		t.Errorf("--version: %s", version)
	}
	servesPutAndGet(t, filepath.Join(dir, "etcd"))

	if _, err := exec.LookPath("systemd-analyze"); err == nil {
		unit := filepath.Join(dir, "quorate.service")
		installed := strings.ReplaceAll(string(harness.Must(os.ReadFile(unit))(t)), "/usr/local/bin", dir)
		harness.Check(t, os.WriteFile(unit, []byte(installed), 0o644))
		// A misspelled key is only a warning.
		if out := harness.Run(t, "", "systemd-analyze", "verify", unit); out.ExitCode != 0 || strings.Contains(out.Stderr, "quorate.service") {
			t.Errorf("systemd finds fault with the unit: %+v", out)
		}
	}
}

// The clone has only what is committed.
func TestInstallFromCloneServes(t *testing.T) {
	buildsRelease(t)
	if _, err := os.Stat(filepath.Join(checkout, ".git")); err != nil {
		t.Skip("this is no git checkout")
	}
	clone, bin := t.TempDir(), t.TempDir()
	harness.Command(t, checkout, "git", "clone", "--quiet", ".", clone)
	harness.Command(t, clone, "env", "CGO_ENABLED=0", "GOBIN="+bin, "go", "install", "./cmd/quorate")
	servesPutAndGet(t, filepath.Join(bin, "quorate"))
}
