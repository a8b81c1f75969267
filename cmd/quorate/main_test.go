package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTextsAndRefusals(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	url, dir := "http://"+taken.Addr().String(), t.TempDir()
	takenPort := fmt.Sprint(taken.Addr().(*net.TCPAddr).Port)
	if err := os.Mkdir(filepath.Join(dir, "dev-1"), 0o700); err != nil {
		t.Fatal(err)
	}

	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"--version"}, 0, "etcd Version: 3.7.4\nquorate Version: "},
		{[]string{"--help"}, 0, "--initial-cluster-token TEXT (default etcd-cluster)"},
		{[]string{"dev", "--help"}, 0, "-base-port"},
		{[]string{"--colour\n"}, 2, "unknown flag"},
		{[]string{"dev", "--members", "0"}, 2, "--members must be"},
		{[]string{"dev", "--base-port", "65533"}, 2, "--base-port must be"},
		{[]string{"dev", "--log-level", "loud"}, 2, "--log-level"},
		{[]string{"dev", "--data-dir", dir}, 1, "holds the members dev-1"},
		{[]string{"dev", "--members", "1", "--base-port", takenPort}, 1, "choose other ports with quorate dev --base-port"},
		{[]string{"--data-dir", dir, "--listen-client-urls", url, "--advertise-client-urls", url}, 1, "address already in use"},
	} {
		var stdout, stderr strings.Builder
		code := run(t.Context(), c.args, nil, &stdout, &stderr)
		said, lines := stdout.String(), 0
		if c.code != 0 {
			said, lines = stderr.String(), 1
		}
		if code != c.code || !strings.Contains(said, c.want) || strings.Count(stderr.String(), "\n") != lines {
			t.Errorf("%q: exit %d with %q and %q", c.args, code, &stdout, &stderr)
		}
	}
}

func TestDevServesUntilItIsInterrupted(t *testing.T) {
	for range 10 {
		if runDev(t, 19000+rand.IntN(900)) {
			return
		}
	}
	t.Fatal("no free ports")
}

// runDev returns false if a port was taken.
func runDev(t *testing.T, port int) bool {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	output, stdout := io.Pipe()
	var stderr strings.Builder
	exit := make(chan int, 1)
	go func() {
		exit <- run(ctx, []string{"dev", "--base-port", fmt.Sprint(port)}, nil, stdout, &stderr)
		stdout.Close()
	}()

	healthy := 0
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if _, endpoints, ok := strings.Cut(lines.Text(), "Endpoints: "); ok {
			for endpoint := range strings.SplitSeq(endpoints, ",") {
				if r, err := http.Get("http://" + endpoint + "/health?serializable=true"); err == nil {
					if r.Body.Close(); r.StatusCode == http.StatusOK {
						healthy++
					}
				}
			}
			interrupt()
		}
	}
	code := <-exit
	if strings.Contains(stderr.String(), "address already in use") {
		return false
	}
	if code != 0 || healthy != 3 {
		t.Errorf("exit %d with %d healthy members: %s", code, healthy, &stderr)
	}
	return true
}
