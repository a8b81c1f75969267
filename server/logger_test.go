package server

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/server/internal/config"
)

func loggingMember(t *testing.T, flags ...string) *member {
	t.Helper()
	cfg, err := config.Parse(flags, nil)
	if err != nil {
		t.Fatal(err)
	}
	return &member{cfg: cfg}
}

func TestAFullLogFileIsRotated(t *testing.T) {
	dir := t.TempDir()
	m := loggingMember(t, "--log-outputs", filepath.Join(dir, "member.log"), "--enable-log-rotation", `--log-rotation-config-json={"maxsize":1}`)
	if err := m.openLog(); err != nil {
		t.Fatal(err)
	}
	for range 4 {
		m.log.Info(strings.Repeat("x", 300<<10))
	}
	m.closeLog()

	for pattern, want := range map[string]int{"member-*.log": 3, "member.log": 1} {
		files, err := filepath.Glob(filepath.Join(dir, pattern))
		if err != nil || len(files) != 1 {
			t.Fatalf("%s: got %v, %v", pattern, files, err)
		}
		text, err := os.ReadFile(files[0])
		if lines := bytes.Count(text, []byte("\n")); err != nil || lines != want {
			t.Errorf("%s: got %d lines, %v; want %d", pattern, lines, err, want)
		}
	}
}

func TestLoggingToAnAbsentJournalIsRefused(t *testing.T) {
	if _, err := os.Stat("/run/systemd/journal/socket"); err == nil {
		t.Skip("this system has a journal")
	}
	const want = `cannot log to "systemd/journal" (--log-outputs): systemd's journal is not running`
	if err := loggingMember(t, "--log-outputs=systemd/journal").openLog(); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
