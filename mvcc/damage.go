package mvcc

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// What the store leaves on disk for its next start to judge it by.
const (
	// suspectName, in the store's folder, says that a read has met damage. That proves little: the
	// fault may have been the memory's or a cable's, on all members at once. So Open looks again.
	suspectName = "suspect"
	// asideName holds a damaged database until its owner has the data back. Further ones get a number.
	asideName = "damaged"
	// keptName holds the last database that was rejected, for the operator: those who judged it may have been wrong.
	keptName = "last-rejected"
	// rejectedName, in a database's folder, says why its owner has rejected it. causeName says why it was set aside.
	rejectedName, causeName = "rejected", "cause"
	// flushedPrefix and a position name an empty file in a database's folder.
	flushedPrefix = "flushed-"
)

func (s *Store) path(name string) string { return s.options.FS.PathJoin(s.dir, name) }

// has reports whether the store's folder is known to hold a name.
func (s *Store) has(name string) bool {
	_, err := s.options.FS.Stat(s.path(name))
	return err == nil
}

// markSuspect has the next Open read the whole store. If the mark is lost, a read finds the damage again.
func (s *Store) markSuspect() {
	if err := touch(s.options.FS, s.path(suspectName)); err != nil {
		s.options.Log(true, fmt.Sprintf("mark the store as suspect: %v", err))
	}
}

// Reject fails a store whose files are whole but whose content is wrong. It answers no further
// read, and each later Open takes it for damaged.
func (s *Store) Reject(reason string) {
	g, err := s.hold()
	if err != nil {
		return
	}
	defer g.users.Done()
	s.rejected.Store(true)
	if err := writeNote(s.options.FS, s.generationPath(g.number), rejectedName, reason); err != nil {
		s.fail(storageError("mark the store as rejected", err))
	}
	s.fail(fmt.Errorf("%w: %s", errRejected, reason))
}

// maxNoteBytes is how much of a note is read.
const maxNoteBytes = 4 << 10

func writeNote(files vfs.FS, dir, name, text string) error {
	f, err := files.Create(files.PathJoin(dir, name), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.Write([]byte(text))
	return cmp.Or(err, f.Sync(), f.Close(), syncFolder(files, dir))
}

// readNote leaves the cause empty if the note is there but cannot be read.
func readNote(files vfs.FS, path string) (note Aside, found bool) {
	info, err := files.Stat(path)
	if err != nil {
		return note, false
	}
	if f, err := files.Open(path); err == nil {
		text, _ := io.ReadAll(io.LimitReader(f, maxNoteBytes))
		note.Cause, _ = string(text), f.Close()
	}
	note.Time = info.ModTime()
	return note, true
}

func touch(files vfs.FS, path string) error {
	f, err := files.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	return f.Close()
}

// setAside empties the store's folder of databases, and keeps the newest. Those that were set
// aside before stay too: nobody can tell which holds most, or whether it is the last copy.
func (s *Store) setAside(damage error) error {
	newest, others, err := s.listDatabases()
	if err != nil {
		return err
	}
	for _, name := range others {
		if err := s.options.FS.RemoveAll(s.path(name)); err != nil {
			return storageError("remove an old database", err)
		}
	}
	aside := asideName
	for n := 2; s.has(aside); n++ {
		aside = fmt.Sprintf("%s-%d", asideName, n)
	}
	s.options.Log(true, fmt.Sprintf("%v; setting it aside as %s, to be repaired", damage, s.path(aside)))
	// The note only explains, and the disk may be too full for it.
	_ = writeNote(s.options.FS, s.generationPath(newest), causeName, damage.Error())
	if err := s.options.FS.Rename(s.generationPath(newest), s.path(aside)); err != nil {
		return storageError("set the damaged database aside", err)
	}
	s.remove(s.path(suspectName))
	return syncFolder(s.options.FS, s.dir)
}

// Aside is a database that Options.SetAside has kept.
type Aside struct {
	Time time.Time
	// Cause is the damage, or the reason that Reject was given.
	Cause    string
	Rejected bool
}

// SetAside returns the databases that wait for Repaired.
func (s *Store) SetAside() (all []Aside) {
	for _, dir := range s.asidePaths() {
		aside, rejected := readNote(s.options.FS, s.options.FS.PathJoin(dir, rejectedName))
		if aside.Rejected = rejected; !rejected {
			aside, _ = readNote(s.options.FS, s.options.FS.PathJoin(dir, causeName))
		}
		all = append(all, aside)
	}
	return all
}

// Repaired removes the databases that Options.SetAside has kept, but for the last that was rejected.
func (s *Store) Repaired() {
	var last string
	var lastTime time.Time
	all := s.asidePaths()
	for _, dir := range all {
		if note, rejected := readNote(s.options.FS, s.options.FS.PathJoin(dir, rejectedName)); rejected && !note.Time.Before(lastTime) {
			last, lastTime = dir, note.Time
		}
	}
	for _, dir := range all {
		if dir == last {
			s.keep(dir)
		} else {
			s.remove(dir)
		}
	}
}

func (s *Store) keep(rejected string) {
	kept := s.path(keptName)
	s.remove(kept)
	if err := s.options.FS.Rename(rejected, kept); err != nil {
		s.options.Log(true, fmt.Sprintf("keep the rejected database: %v", err))
		return
	}
	s.options.Log(true, fmt.Sprintf("the rejected database stays in %s, until it is deleted by hand", kept))
}

func (s *Store) asidePaths() (paths []string) {
	names, err := s.options.FS.List(s.dir)
	if err != nil {
		s.options.Log(true, fmt.Sprintf("look for damaged databases: %v", err))
	}
	for _, name := range names {
		if isAside(name) {
			paths = append(paths, s.path(name))
		}
	}
	return paths
}

// isAside is false of an operator's copy, such as "damaged.bak".
func isAside(name string) bool {
	digits, numbered := strings.CutPrefix(name, asideName+"-")
	_, err := strconv.ParseUint(digits, 10, 16)
	return name == asideName || numbered && err == nil
}

// flushedNote is a lower bound on what a database has flushed. Pebble takes a damaged manifest
// for one that ends there, opens an older state, and deletes the tables of the newer one.
// The note needs no sync, since it is written after what it speaks of is durable.
type flushedNote struct {
	fs  vfs.FS
	dir string
}

// read returns the position and the note's path, which is empty if there is no note.
func (n flushedNote) read() (position uint64, path string, err error) {
	names, err := n.fs.List(n.dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, "", storageError("list a database", err)
	}
	for _, name := range names {
		digits, ours := strings.CutPrefix(name, flushedPrefix)
		if p, err := strconv.ParseUint(digits, 10, 64); ours && err == nil && p >= position {
			position, path = p, n.fs.PathJoin(n.dir, name)
		}
	}
	return position, path, nil
}

func (n flushedNote) write(position uint64) error {
	_, old, err := n.read()
	if err != nil {
		return err
	}
	path := n.fs.PathJoin(n.dir, flushedPrefix+strconv.FormatUint(position, 10))
	if old == "" {
		err = touch(n.fs, path)
	} else if old != path {
		err = n.fs.Rename(old, path)
	}
	return storageError("note a flush", err)
}
