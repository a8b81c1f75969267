package crashfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/quorate-db/quorate/internal/host"
)

// ErrInjected is the failure that FailAfter asks for.
var ErrInjected = errors.New("injected disk failure")

// FS is a host.FS without symbolic links. It is safe for concurrent use.
type FS struct {
	mu      sync.Mutex
	random  *rand.Rand
	root    *entry
	pending []move // changes to folders, in order, that are visible and not durable
	locks   map[string]*lock
	life    int // counts restarts; a file opened in an earlier life is closed
	budget  int // changes left before they fail; negative for no limit
}

var _ host.FS = (*FS)(nil)

// New returns an empty file system.
func New(seed uint64) *FS {
	return &FS{random: rand.New(rand.NewPCG(seed, 0)), root: newFolder(), locks: map[string]*lock{}, budget: -1}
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
	f.endLife()
}

func (f *FS) endLife() {
	f.life++
	f.budget = -1
	clear(f.locks)
}

// Crash is a loss of power.
func (f *FS) Crash() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.endLife()
	survives := f.chance()
	for _, m := range f.pending {
		if survives() {
			m.apply(onDisk)
		}
	}
	f.pending = nil
	f.root.crash(f.chance)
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

func notExist(op, path string) error { return &fs.PathError{Op: op, Path: path, Err: syscall.ENOENT} }

func split(path string) []string {
	return strings.FieldsFunc(filepath.Clean("/"+path), func(r rune) bool { return r == '/' })
}

// find returns nil for a path that names nothing.
func (f *FS) find(path string) *entry {
	e := f.root
	for _, name := range split(path) {
		if e = e.visible[name]; e == nil {
			return nil
		}
	}
	return e
}

// change gives an entry the path to, in place of the path from. Either may be empty.
func (f *FS) change(op string, e *entry, from, to string) error {
	m, path := move{entry: e}, to
	if from != "" {
		m.from, path = f.find(filepath.Dir(from)), from
	}
	if to != "" {
		m.to, m.name = f.find(filepath.Dir(to)), filepath.Base(to)
	}
	if e == nil || to != "" && !m.to.isFolder() {
		return notExist(op, path)
	}
	if err := f.spend(op, path); err != nil {
		return err
	}
	f.begin(m)
	return nil
}

func (f *FS) begin(m move) {
	m.apply(inMemory)
	f.pending = append(f.pending, m)
}

// Mkdir implements host.FS.
func (f *FS) Mkdir(dir string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	parent := f.root
	for _, name := range split(dir) {
		if parent.visible[name] == nil {
			f.begin(move{entry: newFolder(), to: parent, name: name})
		}
		if parent = parent.visible[name]; !parent.isFolder() {
			return &fs.PathError{Op: "mkdir", Path: dir, Err: syscall.ENOTDIR}
		}
	}
	return nil
}

// List implements host.FS.
func (f *FS) List(dir string) ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	folder := f.find(dir)
	if !folder.isFolder() {
		return nil, notExist("list", dir)
	}
	return slices.Sorted(maps.Keys(folder.visible)), nil
}

// Create implements host.FS.
func (f *FS) Create(path string) (host.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := &inode{}
	if err := f.change("create", &entry{file: file}, "", path); err != nil {
		return nil, err
	}
	return &handle{f, file, path, f.life}, nil
}

// Open implements host.FS.
func (f *FS) Open(path string) (host.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	e := f.find(path)
	if e == nil || e.isFolder() {
		return nil, notExist("open", path)
	}
	return &handle{f, e.file, path, f.life}, nil
}

// Read implements host.FS.
func (f *FS) Read(path string) (io.ReadCloser, error) {
	file, err := f.Open(path)
	if err != nil {
		return nil, err
	}
	size, err := file.Size()
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(file, 0, size), file}, err
}

// Stat implements host.FS.
func (f *FS) Stat(path string) (fs.FileInfo, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch e := f.find(path); {
	case e == nil:
		return nil, notExist("stat", path)
	case e.isFolder():
		return Info{Path: path, Folder: true}, nil
	default:
		return Info{Path: path, Bytes: int64(len(e.file.visible))}, nil
	}
}

// Lstat implements host.FS.
func (f *FS) Lstat(path string) (fs.FileInfo, error) { return f.Stat(path) }

// Link gives a file a second name.
func (f *FS) Link(from, to string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	e := f.find(from)
	if e == nil || e.isFolder() {
		return notExist("link", from)
	}
	return f.change("link", &entry{file: e.file}, "", to)
}

// Rename implements host.FS.
func (f *FS) Rename(from, to string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.find(to).isFolder() {
		return &fs.PathError{Op: "rename", Path: to, Err: syscall.EEXIST}
	}
	return f.change("rename", f.find(from), from, to)
}

// Remove implements host.FS.
func (f *FS) Remove(path string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	e := f.find(path)
	if e != nil && len(e.visible) > 0 {
		return &fs.PathError{Op: "remove", Path: path, Err: syscall.ENOTEMPTY}
	}
	return f.change("remove", e, path, "")
}

// RemoveAll implements host.FS. A crash may keep any part of it.
func (f *FS) RemoveAll(path string) error {
	names, _ := f.List(path)
	for _, name := range names {
		if err := f.RemoveAll(filepath.Join(path, name)); err != nil {
			return err
		}
	}
	if err := f.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// SyncDir implements host.FS.
func (f *FS) SyncDir(dir string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	folder := f.find(dir)
	if folder == nil {
		return notExist("sync", dir)
	}
	if err := f.spend("sync", dir); err != nil {
		return err
	}
	var others []move
	for _, m := range f.pending {
		if m.from != folder && m.to != folder {
			others = append(others, m)
			continue
		}
		m.apply(onDisk)
		// An earlier move of the same entry, in the folder that it came from, must not bring it back.
		others = slices.DeleteFunc(others, func(earlier move) bool { return earlier.entry == m.entry })
	}
	f.pending = others
	return nil
}

type lock struct {
	fs   *FS
	path string
}

// Lock implements host.FS. It makes no file.
func (f *FS) Lock(path string) (io.Closer, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.locks[path] != nil {
		return nil, host.ErrLocked
	}
	f.locks[path] = &lock{f, path}
	return f.locks[path], nil
}

func (l *lock) Close() error {
	l.fs.mu.Lock()
	defer l.fs.mu.Unlock()
	if l.fs.locks[l.path] == l {
		delete(l.fs.locks, l.path)
	}
	return nil
}
