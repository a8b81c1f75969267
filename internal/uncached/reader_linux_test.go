package uncached

import (
	"bytes"
	"crypto/rand"
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/iotest"

	"golang.org/x/sys/unix"
)

func TestReaderGivesTheFileFromTheDisk(t *testing.T) {
	want, path := make([]byte, 2*windowBytes+777), filepath.Join(t.TempDir(), "file")
	rand.Read(want)
	if err := os.WriteFile(path, want, 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var before, after unix.Rusage
	var system unix.Statfs_t
	if unix.Getrusage(unix.RUSAGE_SELF, &before) != nil || unix.Statfs(path, &system) != nil {
		t.Fatal("the system tells nothing")
	}
	r := NewReader(file, func(int) {})
	onDisk := r.direct && (system.Type == unix.EXT4_SUPER_MAGIC || system.Type == unix.XFS_SUPER_MAGIC)
	got, err := io.ReadAll(iotest.HalfReader(io.NewSectionReader(r, 0, 1<<30)))
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes of %d: %v", len(got), len(want), err)
	}
	if _ = unix.Getrusage(unix.RUSAGE_SELF, &after); onDisk && (after.Inblock-before.Inblock)*512 < 2*windowBytes {
		t.Errorf("only %d blocks came from the disk", after.Inblock-before.Inblock)
	}
	t.Log("on a disk:", onDisk, "blocks:", after.Inblock-before.Inblock)
}
