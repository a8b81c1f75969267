package programs

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
)

const (
	// envBinary names a ready quorate executable.
	envBinary = "QUORATE_TEST_BINARY"
	// envEtcdDir names a folder with ready etcd, etcdctl and etcdutl executables. It may hold
	// the other programs of etcd and Kubernetes too.
	envEtcdDir = "QUORATE_TEST_ETCD_DIR"
	// envRace, when set, has quorate built with the race detector.
	envRace = "QUORATE_TEST_RACE"
)

// Each of these returns the absolute path of a program, and builds it on first
// use unless the environment names a ready one.
var (
	Quorate = sync.OnceValues(quorate)
	Etcd    = etcdProgram("etcd", "go.etcd.io/etcd/server/v3")
	Etcdctl = etcdProgram("etcdctl", "go.etcd.io/etcd/etcdctl/v3")
	Etcdutl = etcdProgram("etcdutl", "go.etcd.io/etcd/etcdutl/v3")
	// Benchmark is etcd's own benchmark program.
	Benchmark = outsideProgram("benchmark", filepath.Join("tools", "benchmark"), "go.etcd.io/etcd/v3/tools/benchmark")
	// Robustness runs the traffic and the validation of etcd's robustness suite.
	Robustness = outsideProgram("robustness", filepath.Join("faults", "robustness"), "-ldflags=-s -w", ".")
)

// Environ returns this process's environment without the variables that would
// configure a server or etcdctl behind the caller's back.
func Environ() []string {
	var env []string
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "ETCD_") && !strings.HasPrefix(v, "ETCDCTL_") {
			env = append(env, v)
		}
	}
	return env
}

// moduleDir is the integration module's folder, found from the working directory.
var moduleDir = sync.OnceValues(func() (string, error) {
	start, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for dir := start; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		module := filepath.Join(dir, "integration")
		if _, err := os.Stat(filepath.Join(module, "tools", "go.mod")); err == nil {
			return module, nil
		}
	}
	return "", fmt.Errorf("%s is not in a quorate checkout, so there is nothing to build from", start)
})

func quorate() (string, error) {
	if path := os.Getenv(envBinary); path != "" {
		return ready(path)
	}
	if err := dependOnProduct(); err != nil {
		return "", err
	}
	if os.Getenv(envRace) != "" {
		return build("quorate-race", "..", "CGO_ENABLED=1", "-race", "./cmd/quorate")
	}
	return build("quorate", "..", "CGO_ENABLED=0", "./cmd/quorate")
}

func etcdProgram(name, pkg string) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		if dir := os.Getenv(envEtcdDir); dir != "" {
			return ready(filepath.Join(dir, name))
		}
		return build(name, "tools", "CGO_ENABLED=0", "-buildvcs=false", pkg)
	})
}

// outsideProgram is built in a module of its own, unless the folder of ready programs has it.
func outsideProgram(name, module string, args ...string) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		if dir := os.Getenv(envEtcdDir); dir != "" {
			if path, err := ready(filepath.Join(dir, name)); err == nil {
				return path, nil
			}
		}
		return build(name, module, "CGO_ENABLED=0", append([]string{"-buildvcs=false"}, args...)...)
	})
}

func ready(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return exec.LookPath(path)
}

// build runs go build in dir, which is relative to the integration module.
func build(name, dir, cgo string, args ...string) (string, error) {
	module, err := moduleDir()
	if err != nil {
		return "", err
	}
	bin := filepath.Join(module, "..", "bin")
	if err := os.MkdirAll(bin, 0o755); err != nil {
		return "", err
	}
	lock, err := os.Create(filepath.Join(bin, "."+name+".lock"))
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("locking %s: %w", lock.Name(), err)
	}

	path := filepath.Join(bin, name)
	cmd := exec.Command("go", append([]string{"build", "-o", path}, args...)...)
	cmd.Dir = filepath.Join(module, dir)
	cmd.Env = append(os.Environ(), cgo)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", name, err, out)
	}
	return path, nil
}

// dependOnProduct lists the product's folders, so that go test does not reuse a
// cached result after the product has changed. The cache tracks only paths that
// start with the test's own module, hence the ".." that is left uncleaned.
func dependOnProduct() error {
	module, err := moduleDir()
	if err != nil {
		return err
	}
	return fs.WalkDir(os.DirFS(module+"/.."), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (path == ".git" || path == "bin" || path == "integration") {
			return fs.SkipDir
		}
		return nil // a folder that vanishes or cannot be read is the build's to report
	})
}
