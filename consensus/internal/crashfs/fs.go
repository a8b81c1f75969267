package crashfs

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"

	"github.com/quorate-db/quorate/consensus/internal/journal"
)

// ErrInjected is the failure that FailAfter asks for.
var ErrInjected = errors.New("injected disk failure")

// FS is a journal.FS. It is safe for concurrent use.
type FS struct {
	mu      sync.Mutex
	random  *rand.Rand
	dirs    map[string]bool
	visible map[string]*inode
	durable map[string]*inode
	pending []move // changes to folders, in order, that are visible and not durable
	life    int    // counts restarts; a file opened in an earlier life is closed
	budget  int    // changes left before they fail; negative for no limit
}

var _ journal.FS = (*FS)(nil)

// move gives a file the path to, in place of any other. An empty to removes it.
type move struct {
	file    *inode
	dir, to string
}

func (m move) apply(paths map[string]*inode) {
	maps.DeleteFunc(paths, func(_ string, file *inode) bool { return file == m.file })
	if m.to != "" {
		paths[m.to] = m.file
	}
}

// New returns an empty file system.
func New(seed uint64) *FS {
	return &FS{
		random:  rand.New(rand.NewPCG(seed, 0)),
		dirs:    map[string]bool{},
		visible: map[string]*inode{},
		durable: map[string]*inode{},
		budget:  -1,
	}
}

// FailAfter lets n more changes or syncs succeed. The rest fail until Kill or Crash, so the
// caller stops at that step. A negative n ends the failures.
func (f *FS) FailAfter(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.budget = n
}

// Kill is the death of the process alone: files are closed, and what was not synced stays
// visible and at risk.
func (f *FS) Kill() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.life++
	f.budget = -1
}

// Crash is a loss of power.
func (f *FS) Crash() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.life++
	f.budget = -1
	survives := f.chance()
	for _, m := range f.pending {
		if survives() {
			m.apply(f.durable)
		}
	}
	f.pending = nil
	f.visible = maps.Clone(f.durable)
	for _, path := range slices.Sorted(maps.Keys(f.durable)) {
		f.durable[path].crash(f.chance())
	}
}

// chance returns a coin with a random bias, since none, all and nearly all are the telling cases.
func (f *FS) chance() func() bool {
	bias := [...]float64{0, 0.5, 0.9, 1}[f.random.IntN(4)]
	return func() bool { return f.random.Float64() < bias }
}

// spend accounts for one change or sync.
func (f *FS) spend(op, path string) error {
	if f.budget == 0 {
		return &fs.PathError{Op: op, Path: path, Err: ErrInjected}
	}
	if f.budget > 0 {
		f.budget--
	}
	return nil
}

func notExist(op, path string) error { return &fs.PathError{Op: op, Path: path, Err: fs.ErrNotExist} }

// Mkdir implements journal.FS.
func (f *FS) Mkdir(dir string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dirs[filepath.Clean(dir)] = true
	return nil
}

// List implements journal.FS.
func (f *FS) List(dir string) ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	dir = filepath.Clean(dir)
	if !f.dirs[dir] {
		return nil, notExist("list", dir)
	}
	var names []string
	for path := range f.visible {
		if filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names, nil
}

// Create implements journal.FS.
func (f *FS) Create(path string) (journal.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.dirs[filepath.Dir(path)] {
		return nil, notExist("create", path)
	}
	if err := f.spend("create", path); err != nil {
		return nil, err
	}
	file := &inode{}
	f.change(move{file, filepath.Dir(path), path})
	return &handle{f, file, path, f.life}, nil
}

// Open implements journal.FS.
func (f *FS) Open(path string) (journal.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := f.visible[path]
	if file == nil {
		return nil, notExist("open", path)
	}
	return &handle{f, file, path, f.life}, nil
}

// Rename implements journal.FS, within one folder.
func (f *FS) Rename(from, to string) error { return f.move("rename", from, to) }

// Remove implements journal.FS.
func (f *FS) Remove(path string) error { return f.move("remove", path, "") }

func (f *FS) move(op, from, to string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := f.visible[from]
	if file == nil {
		return notExist(op, from)
	}
	if err := f.spend(op, from); err != nil {
		return err
	}
	f.change(move{file, filepath.Dir(from), to})
	return nil
}

func (f *FS) change(m move) {
	m.apply(f.visible)
	f.pending = append(f.pending, m)
}

// SyncDir implements journal.FS.
func (f *FS) SyncDir(dir string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.spend("sync", dir); err != nil {
		return err
	}
	var others []move
	for _, m := range f.pending {
		if m.dir == filepath.Clean(dir) {
			m.apply(f.durable)
		} else {
			others = append(others, m)
		}
	}
	f.pending = others
	return nil
}
