//go:build conformance

package faults

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/history"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

func TestEtcdsValidationAcceptsFaultyRuns(t *testing.T) {
	harness.QuorateOnly(t, "etcd takes back no member that has lost its past")
	t.Parallel()
	harness.Must(programs.Robustness())(t)
	runRounds(t, func(t *testing.T, r *round) load { return startSuite(t, r.dir, r.Endpoints()...) })
}

func TestEtcdsValidationFindsPlantedBugs(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 1)
	s := startSuite(t, t.TempDir(), "-plant", c.Members[0].ClientURL)
	for response := range c.Client().Watch(harness.Context(t), "/", clientv3.WithPrefix(), clientv3.WithRev(50)) {
		harness.Check(t, response.Err())
		break
	}
	v := harness.Must(s.finish())(t)
	for bug, want := range map[string]string{"stale read": "linearization: Failure: illegal", "dropped event": "broke Reliable"} {
		if !strings.Contains(v.Planted[bug], want) {
			t.Errorf("the %s was not found: %+v", bug, v)
		}
	}
}

// A suite is a run of the program in robustness/.
type suite struct {
	cmd    *exec.Cmd
	stdin  io.Closer
	stdout *bufio.Reader
	log    string
}

// A verdict is that program's last line.
type verdict struct {
	Counts    map[string]int
	Violation string
	Undecided bool
	Planted   map[string]string
}

func startSuite(t *testing.T, dir string, args ...string) *suite {
	cmd := exec.CommandContext(t.Context(), harness.Must(programs.Robustness())(t), append([]string{"-keep=" + dir}, args...)...)
	log := harness.Must(os.Create(filepath.Join(dir, "robustness.log")))(t)
	defer log.Close()
	cmd.Stderr = log
	s := &suite{cmd, harness.Must(cmd.StdinPipe())(t), bufio.NewReader(harness.Must(cmd.StdoutPipe())(t)), log.Name()}
	harness.Check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The test's context has ended it, unless finish has.
	if _, err := s.stdout.ReadString('\n'); err != nil {
		t.Fatal(s.explain(err))
	}
	return s
}

// Hurry does nothing: the suite sets its own pace.
func (*suite) Hurry() {}

func (s *suite) finish() (v verdict, err error) {
	s.stdin.Close()
	out, err := io.ReadAll(s.stdout)
	if err := errors.Join(err, s.cmd.Wait()); err != nil {
		return v, s.explain(err)
	}
	out = bytes.TrimSpace(out)
	return v, json.Unmarshal(out[bytes.LastIndexByte(out, '\n')+1:], &v)
}

func (s *suite) check(*testing.T) (map[string]int, error) {
	switch v, err := s.finish(); {
	case v.Undecided:
		return v.Counts, history.ErrUndecided
	case v.Violation != "":
		return v.Counts, s.explain(errors.New(v.Violation))
	default:
		return v.Counts, err
	}
}

func (s *suite) explain(err error) error {
	log, _ := os.ReadFile(s.log) // Without it, the error must do.
	return fmt.Errorf("%w; the suite logged:\n%.4000s", err, log)
}
