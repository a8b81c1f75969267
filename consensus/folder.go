package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/wire"
)

// The names in a data folder. docs/formats.md describes them.
const (
	rootName     = "quorate"
	lockName     = "lock"
	identityName = "identity.json"
	peersName    = "peers.json"
	journalName  = "journal"
	storeName    = "store"
	// unfinishedName exists from before anything else is made until Init renames it to
	// identityName. So a journal or store with neither has lost its identity.
	unfinishedName = "unfinished"
)

// replaceMember is the remedy for a member that may have forgotten what it promised.
const replaceMember = "remove the member with `etcdctl member remove`, delete its data folder, " +
	"add it again with `etcdctl member add` and start it with --initial-cluster-state=existing"

// Identity is who a data folder belongs to. Only its Lineage ever changes.
type Identity struct {
	Cluster     ClusterID
	Member      MemberID
	Name, Token string
	// Founding is the membership at first start.
	Founding Membership
	// Joined is set for a member that joins a running cluster, and begins with a snapshot.
	Joined bool
	// Lineage, once a new cluster has been forced or restored, stands for Cluster between peers.
	Lineage ClusterID
	// Restored is set if the store was filled from a backup, at FirstCheckpoint, before the member first ran.
	Restored bool
}

// Folder is a member's data folder, locked against other processes. It is safe for concurrent use.
type Folder struct {
	root string
	lock *os.File

	writing sync.Mutex // held while a file is replaced, and taken before mu
	closed  bool       // guarded by writing

	mu       sync.Mutex // writers of the fields below hold both locks
	identity Identity
	folderID wire.FolderID // zero until Init
	peers    peerBook
	forcing  bool // a new cluster has been forced, and the store may not show it yet
}

// OpenFolder creates or opens the data folder dir, and locks it. Whatever an earlier process put
// into a new folder without finishing Init is discarded.
func OpenFolder(dir string) (*Folder, error) {
	if dir == "" {
		return nil, errors.New("the data folder has no name")
	}
	f := &Folder{root: filepath.Join(dir, rootName)}
	if err := f.open(); err != nil {
		if f.lock != nil {
			f.lock.Close()
		}
		return nil, fmt.Errorf("data folder %s: %w", dir, err)
	}
	return f, nil
}

func (f *Folder) open() (err error) {
	if err := makeDirs(f.root); err != nil {
		return err
	}
	if f.lock, err = os.OpenFile(f.path(lockName), os.O_CREATE|os.O_RDWR, 0o600); err != nil {
		return err
	}
	if err := syscall.Flock(int(f.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return errors.New("another process is using it")
	} else if err != nil {
		return fmt.Errorf("lock %s: %w", f.lock.Name(), err)
	}
	// A process that was killed may have left a rename that only the kernel's memory holds.
	if err := journal.OS.SyncDir(f.root); err != nil {
		return err
	}
	var identity identityFile
	if err := readChecked(f.path(identityName), &identity); errors.Is(err, fs.ErrNotExist) {
		return f.begin()
	} else if err != nil {
		return err
	}
	var peers peersFile
	if err := readChecked(f.path(peersName), &peers); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is missing; %s", f.path(peersName), replaceMember)
	} else if err != nil {
		return err
	}
	f.identity, f.folderID = identity.decode()
	f.peers, f.forcing = peers.decode(), identity.Forcing
	return f.checkNotBarred()
}

// begin readies a folder that has no identity for Init.
func (f *Folder) begin() error {
	_, err := os.Lstat(f.path(unfinishedName))
	unfinished := err == nil
	for _, name := range []string{journalName, storeName, peersName} {
		if err := f.makeRoom(name, unfinished); err != nil {
			return err
		}
	}
	if err := writeSynced(f.path(unfinishedName), nil); err != nil {
		return err
	}
	return journal.OS.SyncDir(f.root)
}

// makeRoom sees to it that name holds nothing. A folder itself stays, as it may be a mount point.
func (f *Folder) makeRoom(name string, discard bool) error {
	info, err := os.Stat(f.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	contents := []string{""}
	if info.IsDir() {
		if contents, err = journal.OS.List(f.path(name)); err != nil {
			return err
		}
	}
	for _, entry := range contents {
		if entry == "lost+found" {
			continue
		}
		if !discard {
			return fmt.Errorf("%s is missing, yet %s holds data; put it back, or %s", f.path(identityName), f.path(name), replaceMember)
		}
		if err := os.RemoveAll(filepath.Join(f.path(name), entry)); err != nil {
			return err
		}
	}
	if info.IsDir() {
		return journal.OS.SyncDir(f.path(name))
	}
	return nil
}

// Identity returns who the folder belongs to, or false for a new folder.
func (f *Folder) Identity() (Identity, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.identity, f.folderID != 0
}

// Init gives a new folder its identity and an empty journal, durably.
func (f *Folder) Init(identity Identity) error { return f.initKnowing(identity, nil) }

func (f *Folder) initKnowing(identity Identity, folders map[MemberID]FolderID) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if err := f.init(identity, folders); err != nil {
		return fmt.Errorf("set up data folder %s: %w", filepath.Dir(f.root), err)
	}
	return nil
}

func (f *Folder) init(identity Identity, folders map[MemberID]FolderID) error {
	switch {
	case f.closed:
		return fs.ErrClosed
	case f.folderID != 0:
		return fmt.Errorf("it already belongs to member %v of cluster %v", f.identity.Member, f.identity.Cluster)
	case identity.Cluster == 0 || identity.Member == 0:
		return errors.New("an identity needs a cluster and a member")
	}
	if err := journal.Create(journal.OS, f.journalDir()); err != nil {
		return err
	}
	if err := os.MkdirAll(f.StoreDir(), 0o700); err != nil {
		return err
	}
	if err := f.savePeers(peerBook{identity.Founding, folders}); err != nil {
		return err
	}
	id := wire.FolderID(1 + rand.Uint64N(math.MaxUint64))
	if err := replaceChecked(f.path(identityName), f.path(unfinishedName), encodeIdentity(identity, id)); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.identity, f.folderID = identity, id
	return nil
}

// StoreDir returns where the machine keeps its files.
func (f *Folder) StoreDir() string { return f.path(storeName) }

// Close unlocks the folder.
func (f *Folder) Close() error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if f.closed {
		return nil
	}
	f.closed = true
	// A child that is being started shares the descriptor for a moment, and would keep the lock.
	return cmp.Or(syscall.Flock(int(f.lock.Fd()), syscall.LOCK_UN), f.lock.Close())
}

func (f *Folder) path(name string) string { return filepath.Join(f.root, name) }
func (f *Folder) journalDir() string      { return f.path(journalName) }

// ID returns the folder's random ID, by which peers tell that a member's data was not lost.
func (f *Folder) ID() FolderID {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.folderID
}

// makeDirs is os.MkdirAll, but durable.
func makeDirs(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDirs(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return journal.OS.SyncDir(filepath.Dir(dir))
}
