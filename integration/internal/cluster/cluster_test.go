package cluster

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCloseReportsWhatAMemberDidUnasked(t *testing.T) {
	for script, want := range map[string]string{
		"exit 3":                    "m1 ended by itself (exit status 3)",
		"echo 'WARNING: DATA RACE'": "m1 reported:\nWARNING: DATA RACE",
	} {
		dir := t.TempDir()
		program := filepath.Join(dir, "server")
		if err := os.WriteFile(program, []byte("#!/bin/sh\n"+script+"\n"), 0o700); err != nil {
			t.Fatal(err)
		}
		c, err := New(Config{Program: program, Size: 1, Dir: dir})
		if err != nil {
			t.Fatal(err)
		}
		if err := Start(t.Context(), c.Members...); err == nil || !strings.Contains(err.Error(), "ended before it served") {
			t.Errorf("%s: Start gave %v", script, err)
		}
		if err := c.Close(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: Close gave %v, want %q", script, err, want)
		}
	}
}
