package harness

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/cluster"
)

// cgroupVersion is where one version of cgroups has what.
type cgroupVersion struct {
	// own finds this process's group in /proc/self/cgroup.
	own                *regexp.Regexp
	mount, limit, swap string
	// swapAddsMemory says that the limit of swap is that of memory and swap together.
	swapAddsMemory bool
}

var cgroupVersions = []cgroupVersion{
	{regexp.MustCompile(`(?m)^\d+:memory:(.*)$`), "/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.memsw.limit_in_bytes", true},
	{regexp.MustCompile(`(?m)^0::(.*)$`), "/sys/fs/cgroup", "memory.max", "memory.swap.max", false},
}

// Confine has a member that is down run in a cgroup of its own, with a memory limit and no swap.
// It skips the test where it cannot make one below its own, or the race detector multiplies memory.
func Confine(t testing.TB, m *cluster.Member, bytes int64) {
	t.Helper()
	if !memoryCanBeJudged(t, m) {
		t.Skip("the member's memory cannot be judged")
	}
	dir, err := makeCgroup(t, bytes)
	if err != nil {
		t.Skipf("cannot make a cgroup: %v", err)
	}
	script := filepath.Join(t.TempDir(), "confined")
	text := fmt.Sprintf("#!/bin/sh\necho $$ >%q && exec %q \"$@\"\n", filepath.Join(dir, "cgroup.procs"), m.Program)
	Check(t, os.WriteFile(script, []byte(text), 0o700))
	m.Program = script
	t.Cleanup(m.Kill) // Only an empty group can be removed.
}

func makeCgroup(t testing.TB, bytes int64) (dir string, err error) {
	groups, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return "", err
	}
	for _, v := range cgroupVersions {
		own := v.own.FindSubmatch(groups)
		if own == nil {
			continue
		}
		if dir, err = os.MkdirTemp(filepath.Join(v.mount, string(own[1])), "quorate-test-"); err != nil {
			return "", err
		}
		t.Cleanup(func() { Check(t, os.Remove(dir)) })
		set := func(file string, value int64) error {
			path := filepath.Join(dir, file)
			_, err := os.Stat(path)
			return cmp.Or(err, os.WriteFile(path, strconv.AppendInt(nil, value, 10), 0))
		}
		if err := set(v.limit, bytes); err != nil {
			return "", err
		}
		if !v.swapAddsMemory {
			bytes = 0
		}
		if err := set(v.swap, bytes); !errors.Is(err, fs.ErrNotExist) { // A kernel may be built without swap.
			return dir, err
		}
		return dir, nil
	}
	return "", errors.New("this process is in none")
}
