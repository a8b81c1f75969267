package whole

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/internal/crashfs"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/internal/memnet"
)

const (
	// patience is how long, in simulated time, a cluster with no fault may take over anything.
	patience = 30 * time.Second
	// maxFailures is how many failures of one run are shown.
	maxFailures = 5
)

// A world is one run: machines, the network between them, and their clients.
type world struct {
	t        *testing.T
	settings settings
	began    time.Time
	// dice are for the goroutine that runs the test, and jitter for all others.
	dice, jitter *dice
	network      *memnet.Network
	// lag is added to the delays of the network.
	lag      atomic.Int64
	machines []*machine
	// log takes the lines of all members, and the faults.
	log *os.File

	clients []*clientv3.Client

	mu       sync.Mutex
	failures int
	counts   tally
}

// A tally counts what runs have reached, by a name that is fit to print.
type tally map[string]int

// inWorld runs a test in a bubble, and adds to counts. The bubble fails if a goroutine outlives the members and clients.
func inWorld(t *testing.T, seed uint64, counts tally, adjust func(*settings), test func(*world)) {
	log := must(os.OpenFile(filepath.Join(t.TempDir(), "log"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	defer func() { keepLog(t, log, counts) }()
	disk, store, listen, dial, uptime := host.Disk, vfs.Default, host.Listen, host.Dial, host.Uptime
	defer func() {
		host.Disk, vfs.Default, host.Listen, host.Dial, host.Uptime = disk, store, listen, dial, uptime
	}()
	// Libraries keep channels in pools, and a channel must stay in its bubble. Two collections empty a pool.
	runtime.GC()
	runtime.GC()

	realTime := time.Now()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(realTime.Truncate(time.Hour).Add(time.Hour))) // Packages measure from the time at which they were loaded.
		w := &world{t: t, began: time.Now(), dice: newDice(seed), log: log, counts: counts}
		w.settings = choose(w.dice)
		adjust(&w.settings)
		w.build()
		defer w.close()
		test(w)
	})
}

// keepLog counts what only the log shows, and saves the log of a run that failed.
func keepLog(t *testing.T, log *os.File, counts tally) {
	check(log.Close())
	text := string(must(os.ReadFile(log.Name())))
	for name, line := range map[string]string{
		"snapshots installed": "installed a snapshot",
		"repairs":             "the cluster has taken this member back",
		"reopenings":          "closing the member and opening it again",
		"torn journals":       "cut the journal's last record",
	} {
		if n := strings.Count(text, line); n > 0 {
			counts[name] += n
		}
	}
	if t.Failed() && *logsFlag != "" {
		path := filepath.Join(*logsFlag, strings.ReplaceAll(t.Name(), "/", "-")+".log")
		check(os.WriteFile(path, []byte(text), 0o600))
		t.Logf("the members' log and the faults are in %s", path)
	}
}

func (w *world) build() {
	w.jitter = w.dice.fork()
	w.network = memnet.New(func(_, _ netip.Addr) time.Duration {
		return w.jitter.upTo(w.settings.delay + time.Duration(w.lag.Load()))
	})
	for i := range byte(w.settings.members) {
		m := &machine{w: w, name: fmt.Sprint("m", i+1), address: netip.AddrFrom4([4]byte{10, 0, 0, i + 1}), disk: crashfs.New(uint64(w.dice.below(1 << 30)))}
		check(m.disk.Mkdir("/" + m.name))
		check(m.disk.SyncDir("/"))
		w.machines = append(w.machines, m)
	}
	host.Disk, vfs.Default = disks{w}, storeDisks{disks{w}}
	host.Uptime = func() time.Duration { return time.Hour + w.now() }
	host.Listen = func(_ *net.ListenConfig, _ context.Context, _, address string) (net.Listener, error) {
		return w.network.Listen(netip.MustParseAddrPort(address))
	}
	host.Dial = func(d *net.Dialer, ctx context.Context, _, address string) (net.Conn, error) {
		return w.network.Dial(ctx, d.LocalAddr.(*net.TCPAddr).AddrPort().Addr().Unmap(), netip.MustParseAddrPort(address))
	}
	w.note("%v", w.settings)
}

func (w *world) closeClients() {
	for _, c := range w.clients {
		_ = c.Close() // It reports that its own context has ended.
	}
}

func (w *world) close() {
	w.closeClients()
	for _, m := range w.machines {
		m.stop()
	}
	time.Sleep(patience)
	if open := w.network.Open(); len(open) > 0 {
		w.fail("these were left open: %q", open)
	}
}

func (w *world) now() time.Duration { return time.Since(w.began) }

// note adds a line to the members' log.
func (w *world) note(format string, args ...any) {
	fmt.Fprintf(w.log, "%s\tTEST\t%s\n", time.Now().Format("2006-01-02T15:04:05.000000Z0700"), fmt.Sprintf(format, args...))
}

// fail fails the test from any goroutine, and lets it go on.
func (w *world) fail(format string, args ...any) {
	w.note("FAILED: "+format, args...)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.failures++; w.failures == 1 {
		w.t.Log(w.settings)
	}
	if w.failures <= maxFailures {
		w.t.Errorf("violation at %v: %s", w.now(), fmt.Sprintf(format, args...))
	}
}

func (w *world) count(name string) { w.add(name, 1) }

func (w *world) add(name string, n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.counts[name] += n
}

// eventually repeats an attempt in a cluster with no fault, and ends the test if it never succeeds.
func (w *world) eventually(what string, attempt func(context.Context) error) {
	for deadline := w.now() + patience; ; time.Sleep(20 * time.Millisecond) {
		ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second)
		err := attempt(ctx)
		cancel()
		if err == nil {
			return
		} else if w.now() > deadline {
			w.fail("no progress for %v: %s: %v", patience, what, err)
			w.t.FailNow()
		}
	}
}

// once is eventually for a change, of which done is the error if an earlier attempt has made it.
func (w *world) once(what string, done error, attempt func(context.Context) error) {
	w.eventually(what, func(ctx context.Context) error {
		if err := attempt(ctx); !errors.Is(err, done) {
			return err
		}
		return nil
	})
}

// startAll starts the members that do not run, and waits until all serve.
func (w *world) startAll() {
	w.eventually("all members serve", func(context.Context) (err error) {
		for _, m := range w.machines {
			if m.start(); !m.ready.Load() {
				err = fmt.Errorf("%v is not ready", m)
			}
		}
		return err
	})
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func errorOf[T any](_ T, err error) error { return err }
