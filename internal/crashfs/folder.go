package crashfs

import (
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"time"
)

// entry is what a name in a folder stands for: one link to a file, or a folder.
type entry struct {
	file             *inode
	visible, durable map[string]*entry
}

func newFolder() *entry { return &entry{visible: map[string]*entry{}, durable: map[string]*entry{}} }

func (e *entry) isFolder() bool { return e != nil && e.file == nil }

// crash leaves of an entry, and of all below it, only what the disk has.
func (e *entry) crash(chance func() func() bool) {
	if !e.isFolder() {
		e.file.crash(chance())
		return
	}
	e.visible = maps.Clone(e.durable)
	for _, name := range slices.Sorted(maps.Keys(e.durable)) {
		e.durable[name].crash(chance)
	}
}

// move takes an entry out of one folder and gives it a name in another, in one step. Either may be nil.
type move struct {
	entry, from, to *entry
	name            string
}

func inMemory(folder *entry) map[string]*entry { return folder.visible }
func onDisk(folder *entry) map[string]*entry   { return folder.durable }

func (m move) apply(names func(folder *entry) map[string]*entry) {
	if m.from != nil {
		maps.DeleteFunc(names(m.from), func(_ string, e *entry) bool { return e == m.entry })
	}
	if m.to != nil {
		names(m.to)[m.name] = m.entry
	}
}

// Info is an fs.FileInfo.
type Info struct {
	Path   string
	Bytes  int64
	Folder bool
}

// Name implements fs.FileInfo.
func (i Info) Name() string { return filepath.Base(i.Path) }

// Size implements fs.FileInfo.
func (i Info) Size() int64 { return i.Bytes }

// IsDir implements fs.FileInfo.
func (i Info) IsDir() bool { return i.Folder }

// ModTime implements fs.FileInfo.
func (Info) ModTime() time.Time { return time.Time{} }

// Sys implements fs.FileInfo.
func (Info) Sys() any { return nil }

// Mode implements fs.FileInfo.
func (i Info) Mode() fs.FileMode {
	if i.Folder {
		return fs.ModeDir | 0o700
	}
	return 0o600
}
