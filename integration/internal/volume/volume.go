package volume

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
)

// A Volume is a mounted file system.
type Volume struct {
	dir  string
	args []string
}

func run(name string, args ...string) error {
	if out, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", name, err, out)
	}
	return nil
}

// InMemory mounts a tmpfs of a size such as "8m".
func InMemory(dir, size string) (Volume, error) {
	v := Volume{dir, []string{"-t", "tmpfs", "-o", "size=" + size, "quorate-test"}}
	return v, v.Mount()
}

// Ext4 mounts a new image file of a size such as "64M".
func Ext4(dir, image, size string) (Volume, error) {
	v := Volume{dir, []string{"-o", "loop", image}}
	if err := run("mkfs.ext4", "-q", "-F", image, size); err != nil {
		return v, err
	}
	return v, v.Mount()
}

// Mount mounts the volume, which its making has done once.
func (v Volume) Mount() error {
	if err := os.MkdirAll(v.dir, 0o700); err != nil {
		return err
	}
	return run("mount", append(v.args, v.dir)...)
}

// Detach unmounts the volume, even if it is in use.
func (v Volume) Detach() error {
	root, err := v.Root()
	if err != nil {
		return err
	}
	return run("umount", "--lazy", root)
}

// Root returns the volume's folder, once it is sure that no other file system would be hit there.
func (v Volume) Root() (string, error) {
	var own, parent syscall.Stat_t
	if err := errors.Join(syscall.Stat(v.dir, &own), syscall.Stat(filepath.Dir(v.dir), &parent)); err != nil {
		return "", err
	}
	if own.Dev == parent.Dev {
		return "", fmt.Errorf("%s is not mounted", v.dir)
	}
	return v.dir, nil
}

// Freeze makes every write hang until thaw. Nothing can kill a process that hangs so, and
// therefore a shell thaws the volume even if the caller's own process dies.
func (v Volume) Freeze() (thaw func() error, err error) {
	root, err := v.Root()
	if err != nil {
		return nil, err
	}
	shell := exec.Command("sh", "-c", `trap '' INT TERM PIPE; fsfreeze -f "$0" || exit; echo; read _; fsfreeze -u "$0"`, root)
	hold, holdErr := shell.StdinPipe()
	frozen, frozenErr := shell.StdoutPipe()
	if err := errors.Join(holdErr, frozenErr, shell.Start()); err != nil {
		return nil, err
	}
	thaw = sync.OnceValue(func() error { return errors.Join(hold.Close(), shell.Wait()) })
	if _, err := bufio.NewReader(frozen).ReadByte(); err != nil {
		return nil, fmt.Errorf("fsfreeze: %w", errors.Join(err, thaw()))
	}
	return thaw, nil
}
