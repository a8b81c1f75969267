package programs

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// A Release is a minor release of etcd.
type Release struct {
	Name string // such as "3.5"
	// Program returns the absolute path of its server, and builds it on first use.
	Program func() (string, error)
}

// The releases whose data folders quorate takes over. Only Etcd34 cannot be built from a Go
// module, so a test may skip it where its Program fails.
var (
	Etcd34 = Release{"3.4", sync.OnceValues(debiansEtcd)}
	Etcd35 = olderEtcd("3.5")
	Etcd36 = olderEtcd("3.6")
	Etcd37 = Release{"3.7", Etcd}

	Releases = []Release{Etcd34, Etcd35, Etcd36, Etcd37}
)

func olderEtcd(release string) Release {
	name := "etcd-" + release
	return Release{release, outsideProgram(name, filepath.Join("tools", name), "go.etcd.io/etcd/server/v3")}
}

func debiansEtcd() (string, error) {
	const path = "/usr/bin/etcd"
	if version, _ := exec.Command(path, "--version").Output(); !strings.HasPrefix(string(version), "etcd Version: 3.4.") {
		return "", fmt.Errorf("%s is not etcd 3.4, which Debian 12 has in the package etcd-server", path)
	}
	return path, nil
}
