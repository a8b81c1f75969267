package whole

import (
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorate-db/quorate/internal/crashfs"
	"github.com/quorate-db/quorate/internal/memnet"
	"github.com/quorate-db/quorate/server"
)

// An ending is how a process ends at once.
type ending string

const (
	running  ending = ""
	killed   ending = "kill -9"
	powerCut ending = "a power cut"
)

// A machine has a disk, and runs one process of a member after another.
// Only one goroutine starts and stops them.
type machine struct {
	w       *world
	name    string
	address netip.Addr
	disk    *crashfs.FS
	// extraFlags are given beside those of the world.
	extraFlags []string

	// power is held to end the process, and shared to change the disk.
	power sync.RWMutex
	ended ending
	// quit asks the process to stop, and gone is closed when it has.
	quit func()
	gone chan struct{}
	// refusal, if set, takes the error of a process that is meant to end by itself.
	refusal chan error

	ready atomic.Bool
	// lost is set from a loss of data until the member serves again.
	lost atomic.Bool
	// damaged is set for good, since the damage may lie unread. added is set once the member is no founder.
	damaged, added bool
	trap           atomic.Pointer[trap]
	// hangsUntil is the world's time until which syncs wait.
	hangsUntil atomic.Int64
}

// A trap ends the process at one of its next changes to the paths that contain a text.
type trap struct {
	text    string
	changes atomic.Int64
	ending  ending
}

func (m *machine) clientURL() string { return fmt.Sprintf("http://%v:2379", m.address) }
func (m *machine) peerURL() string   { return fmt.Sprintf("http://%v:2380", m.address) }
func (m *machine) dataDir() string   { return "/" + m.name + "/data" }
func (m *machine) String() string    { return m.name }

func (m *machine) flags() []string {
	var peers []string
	for _, peer := range m.w.machines {
		peers = append(peers, peer.name+"="+peer.peerURL())
	}
	return append(append(m.w.settings.flags(), m.extraFlags...), "--initial-cluster-state", map[bool]string{false: "new", true: "existing"}[m.added],
		"--name", m.name, "--data-dir", m.dataDir(), "--initial-cluster", strings.Join(peers, ","),
		"--listen-client-urls", m.clientURL(), "--advertise-client-urls", m.clientURL(),
		"--listen-peer-urls", m.peerURL(), "--initial-advertise-peer-urls", m.peerURL(),
		"--feature-gates=SetMemberLocalAddr=true", // This tells the network who dials.
		"--log-outputs", m.w.log.Name(), "--log-format=console", "--bcrypt-cost=4")
}

// start starts a process, unless one runs.
func (m *machine) start() {
	if m.runs() {
		return
	}
	m.stop()
	m.w.note("%v starts", m)
	m.w.network.Set(m.address, memnet.Up)
	config, quit := must(server.ParseConfig(m.flags(), nil)), make(chan struct{})
	m.power.Lock()
	m.ended, m.quit, m.gone = running, sync.OnceFunc(func() { close(quit) }), make(chan struct{})
	m.power.Unlock()
	go func() {
		defer close(m.gone)
		switch err := m.serve(config, quit); {
		case err == nil || m.ending() != running:
		case m.refusal != nil:
			m.refusal <- err
		case strings.HasPrefix(err.Error(), "cannot join the cluster"): // It gives up if no peer answers, and is started again.
			m.end(killed)
		default:
			m.w.fail("%v ended by itself: %v", m, err)
		}
	}()
}

func (m *machine) serve(config server.Config, quit <-chan struct{}) error {
	s, err := server.Start(config)
	if err != nil {
		return err
	}
	defer m.ready.Store(false)
	for ready := s.Ready(); ; ready = nil {
		select {
		case <-ready:
			if m.ending() == running {
				m.lost.Store(false)
				m.ready.Store(true)
			}
		case <-s.Done():
			return fmt.Errorf("it was done, with %w", s.Stop())
		case <-quit:
			return s.Stop()
		}
	}
}

func (m *machine) ending() ending {
	m.power.RLock()
	defer m.power.RUnlock()
	return m.ended
}

func (m *machine) runs() bool { return m.gone != nil && m.ending() == running }

// end takes the network and the disk from the process in one instant. Any goroutine may call it.
func (m *machine) end(how ending) {
	m.power.Lock()
	defer m.power.Unlock()
	if m.ended != running || m.quit == nil {
		return
	}
	m.ended = how
	m.w.network.Set(m.address, map[ending]memnet.State{killed: memnet.Dead, powerCut: memnet.Dark}[how])
	m.w.note("%v ends by %s", m, how)
	m.w.count("ends by " + string(how))
	m.quit()
}

// stop stops the process as SIGTERM does, unless it has ended, and waits until nothing is left of it.
func (m *machine) stop() {
	if m.gone == nil {
		return
	}
	m.quit()
	<-m.gone
	m.gone = nil
	m.trap.Store(nil)
	if m.ending() == powerCut {
		m.disk.Crash()
	} else {
		m.disk.Kill()
	}
}

// lose deletes a part of the data folder of a stopped member.
func (m *machine) lose(part string) {
	path := filepath.Join(m.dataDir(), part)
	m.lost.Store(true)
	m.w.note("%v loses %s", m, path)
	check(m.disk.RemoveAll(path))
	_ = m.disk.SyncDir(filepath.Dir(path)) // An earlier loss may have taken that too.
}

// image returns a copy of the disk as it is at this instant.
func (m *machine) image() *crashfs.FS {
	m.power.Lock()
	defer m.power.Unlock()
	image := crashfs.New(uint64(m.w.dice.below(1 << 30)))
	for _, path := range m.paths("/") {
		if must(m.disk.Stat(path)).IsDir() {
			check(image.Mkdir(path))
		} else {
			file := must(image.Create(path))
			must(file.WriteAt(must(io.ReadAll(must(m.disk.Read(path)))), 0))
			check(file.Sync())
		}
		check(image.SyncDir(filepath.Dir(path)))
	}
	return image
}

// paths lists all that is below a folder, parents first. It needs power.
func (m *machine) paths(dir string) (paths []string) {
	names, _ := m.disk.List(dir) // A file has none.
	for _, name := range names {
		path := filepath.Join(dir, name)
		paths = append(append(paths, path), m.paths(path)...)
	}
	return paths
}

func (m *machine) setTrap(text string, changes int, how ending) {
	t := &trap{text: text, ending: how}
	t.changes.Store(int64(changes))
	m.trap.Store(t)
}

func (m *machine) nearTrap(path string) {
	if t := m.trap.Load(); t != nil && strings.Contains(path, t.text) && t.changes.Add(-1) == 0 {
		m.w.note("%v is about to change %s", m, path)
		m.w.count("ends within work on the disk")
		m.end(t.ending)
	}
}

func (m *machine) syncTime() time.Duration {
	return max(m.w.jitter.upTo(m.w.settings.sync), time.Duration(m.hangsUntil.Load())-m.w.now())
}
