package integration

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// A runningEtcdctl is a command that goes on until it is interrupted.
type runningEtcdctl struct {
	*cluster.Process
	t   *testing.T
	log string
}

func (s session) startEtcdctl(args ...string) runningEtcdctl {
	dir := s.t.TempDir()
	log := filepath.Join(dir, "out")
	args = append([]string{"--endpoints=" + s.client.Endpoints()[0], "--dial-timeout=" + harness.Patience.String()}, args...)
	p := harness.Must(cluster.Spawn(dir, log, harness.Must(programs.Etcdctl())(s.t), args...))(s.t)
	s.t.Cleanup(p.Kill)
	return runningEtcdctl{p, s.t, log}
}

func (e runningEtcdctl) output() string { return string(harness.Must(os.ReadFile(e.log))(e.t)) }

func (e runningEtcdctl) awaitOutput(want string) {
	e.t.Helper()
	harness.Eventually(e.t, fmt.Sprintf("etcdctl prints %q", want), func(context.Context) error {
		if got := e.output(); !strings.Contains(got, want) {
			return fmt.Errorf("it printed %q", got)
		}
		return nil
	})
}

// takeTurns runs two commands for the name "n". The second may print only once the first has ended.
func (s session) takeTurns(first, second []string, between func()) {
	a := s.startEtcdctl(first...)
	a.awaitOutput("n/")
	b := s.startEtcdctl(second...)
	s.awaitLine("n", 2)
	between()
	equal(s.t, "the waiter's output", b.output(), "")
	a.Signal(syscall.SIGINT)
	harness.Check(s.t, a.Wait())
	b.awaitOutput("n/")
}

func TestEtcdctlCommandsThatWatch(t *testing.T) {
	t.Parallel()
	inTurn(t, map[string]func(*testing.T, session){
		"watch": func(_ *testing.T, s session) {
			watch := s.startEtcdctl("watch", "--prefix", "--prev-kv", fmt.Sprint("--rev=", s.put("w/a", "1")), "w/")
			watch.awaitOutput("PUT\nw/a\n1\n")
			s.put("w/a", "2")
			s.txn(clientv3.OpDelete("w/a"))
			watch.awaitOutput("PUT\nw/a\n1\nPUT\nw/a\n1\nw/a\n2\nDELETE\nw/a\n2\nw/a\n\n")
		},
		"lock": func(_ *testing.T, s session) {
			lock := []string{"lock", "--ttl=3600", "n"}
			s.takeTurns(lock, lock, func() {})
		},
		"elect": func(_ *testing.T, s session) {
			listener := s.startEtcdctl("elect", "--listen", "n")
			s.takeTurns([]string{"elect", "n", "one"}, []string{"elect", "n", "two"}, func() { listener.awaitOutput("\none\n") })
			listener.awaitOutput("\ntwo\n")
		},
		"make-mirror": func(t *testing.T, s session) {
			mirror := at(t, harness.Start(t, 1).Members[0])
			want := func(keys string) {
				harness.Eventually(t, "the mirror follows", func(context.Context) error {
					if got := mirror.read("", clientv3.WithPrefix()); got != keys {
						return fmt.Errorf("it has %q, want %q", got, keys)
					}
					return nil
				})
			}
			s.txn(clientv3.OpPut("m/a", "1"), clientv3.OpPut("m/b", "2"), clientv3.OpPut("other", ""))
			s.startEtcdctl("make-mirror", "--prefix=m/", "--dest-prefix=copy/", mirror.client.Endpoints()[0])
			want("copy/a=1 copy/b=2")
			s.txn(clientv3.OpDelete("m/a"), clientv3.OpPut("m/c", "3"))
			want("copy/b=2 copy/c=3")
		},
	})
}
