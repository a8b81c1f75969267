package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"math/rand/v2"
	"path/filepath"
	"sync"

	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/wire"
)

// The names in a data folder. docs/formats.md describes them.
const (
	memberName   = "member"
	rootName     = "quorate" // in memberName; it holds the rest
	lockName     = "lock"
	identityName = "identity.json"
	peersName    = "peers.json"
	storeName    = "store"
	// unfinishedName exists from before anything else is made until Init has written
	// identityName. So a journal or store with neither has lost its identity. It holds the ID
	// that the folder is to have.
	unfinishedName = "unfinished"
)

// replaceMember is the remedy for a member that may have forgotten what it promised.
const replaceMember = "if the other members are a quorum, delete its data folder and start it again; below cluster level 2, " +
	"first `etcdctl member remove` it and `etcdctl member add` it, and start it with --initial-cluster-state=existing"

// Identity is who a data folder belongs to. Only a forced cluster or a repair changes it.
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
	// Origin is set in a cluster that took over from another protocol.
	Origin Origin
	// Lost is set while the folder stands in for a lost one, until an epoch names it. Since is that epoch.
	Lost  bool
	Since Epoch
	// Replaced is the ID that the folder had before its journal was last lost, or zero.
	Replaced FolderID
}

// Origin is where the log of another protocol ended.
type Origin struct {
	// Index is that of its last entry, from which the slots count on.
	Index Slot
	// Term is below all of this cluster's.
	Term Term
}

// Folder is a member's data folder, locked against other processes. It is safe for concurrent use.
type Folder struct {
	dir, root, walDir string
	lock              io.Closer
	nextID            FolderID // what Init makes the folder's ID

	writing sync.Mutex // held while a file is replaced, and taken before mu
	closed  bool       // guarded by writing

	mu       sync.Mutex // writers of the fields below hold both locks
	identity Identity
	folderID wire.FolderID // zero until Init
	peers    peerBook
	forcing  bool // a new cluster has been forced, and the store may not show it yet
}

// OpenFolder creates or opens the data folder dir, and locks it. Whatever an earlier process put
// into a new folder without finishing Init is discarded. A folder of an earlier format is migrated.
func OpenFolder(dir string) (*Folder, error) { return OpenFolderAt(dir, "") }

// OpenFolderAt is OpenFolder for a member that keeps its journal under walDir, unless that is empty.
func OpenFolderAt(dir, walDir string) (*Folder, error) {
	return openFolder(dir, walDir, (*Folder).open)
}

func openFolder(dir, walDir string, open func(*Folder) error) (*Folder, error) {
	if dir == "" {
		return nil, errors.New("the data folder has no name")
	}
	f := &Folder{dir: dir, root: folderRoot(dir), walDir: cmp.Or(walDir, defaultWALDir(dir))}
	err := makeDirs(f.root)
	if err == nil {
		f.lock, err = host.Disk.Lock(f.path(lockName))
	}
	if err == nil {
		if err = open(f); err != nil {
			f.lock.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("data folder %s: %w", dir, err)
	}
	return f, nil
}

func folderRoot(dir string) string { return filepath.Join(dir, memberName, rootName) }

func (f *Folder) open() error {
	// A process that was killed may have left a rename that only the kernel's memory holds.
	if err := host.Disk.SyncDir(f.root); err != nil {
		return err
	}
	if err := f.migrate(); err != nil {
		return err
	}
	if _, err := host.Disk.Lstat(f.path(identityName)); errors.Is(err, fs.ErrNotExist) {
		return f.begin()
	}
	identity, peers, err := readFolderFiles(f.root)
	if err != nil {
		return err
	}
	f.identity, f.folderID = identity.decode()
	f.peers, f.forcing = peers.decode(), identity.Forcing
	if err := f.checkNotBarred(); err != nil {
		return err
	}
	if err := cmp.Or(f.finish(), f.keepMarked(), f.setOutdatedStoreAside()); err != nil {
		return err
	}
	return f.fetchJournal(journalIn(defaultWALDir(f.dir), f.folderID), f.folderID)
}

func readFolderFiles(root string) (identity identityFile, peers peersFile, err error) {
	if err = readChecked(filepath.Join(root, identityName), &identity); err != nil {
		return identity, peers, err
	}
	if err = readChecked(filepath.Join(root, peersName), &peers); errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s is missing; %w", filepath.Join(root, peersName), ErrFolderDamaged)
	}
	return identity, peers, err
}

// begin readies a folder that has no identity for Init.
func (f *Folder) begin() error {
	abandoned, err := readFile(f.path(unfinishedName))
	if errors.Is(err, fs.ErrNotExist) {
		err = f.checkUnused()
	}
	if err != nil {
		return err
	}
	if err := f.clearJournals(string(abandoned)); err != nil {
		return err
	}
	if err := cmp.Or(emptyDir(f.StoreDir()), ignoreMissing(host.Disk.Remove(f.path(peersName)))); err != nil {
		return err
	}
	f.nextID = newFolderID()
	if err := writeSynced(f.path(unfinishedName), []byte(f.nextID.String())); err != nil {
		return err
	}
	return host.Disk.SyncDir(f.root)
}

func newFolderID() FolderID { return FolderID(1 + rand.Uint64N(math.MaxUint64)) }

// checkUnused refuses a folder with signs of a member whose identity is gone.
func (f *Folder) checkUnused() error {
	signs, err := contents(f.StoreDir())
	if exists(f.path(peersName)) {
		signs = append(signs, f.path(peersName))
	}
	if Marked(f.dir) {
		signs = append(signs, markerPath(f.dir))
	}
	if len(signs) > 0 {
		return fmt.Errorf("%s is missing, yet %s shows that a member has run here; put it back, or %w", f.path(identityName), signs[0], ErrFolderDamaged)
	}
	return err
}

// Identity returns who the folder belongs to, or false for a new folder.
func (f *Folder) Identity() (Identity, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.identity, f.folderID != 0
}

// Init gives a new folder its identity and an empty journal, durably.
func (f *Folder) Init(identity Identity) error { return f.initKnowing(identity, nil) }

// InitWith is Init for a member whose store was filled in the folder filled, which stays as it is.
func (f *Folder) InitWith(filled string, identity Identity) error {
	if err := copyTree(filled, f.StoreDir()); err != nil {
		return fmt.Errorf("set up data folder %s: %w", f.dir, err)
	}
	return f.Init(identity)
}

func (f *Folder) initKnowing(identity Identity, folders map[MemberID]FolderID) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if err := f.init(identity, folders); err != nil {
		return fmt.Errorf("set up data folder %s: %w", f.dir, err)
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
	id := f.nextID
	if err := f.keepMarked(); err != nil {
		return err
	}
	if err := f.createJournal(id); err != nil {
		return err
	}
	if err := host.Disk.Mkdir(f.StoreDir()); err != nil {
		return err
	}
	if err := f.savePeers(peerBook{identity.Founding, folders}); err != nil {
		return err
	}
	if err := replaceChecked(f.path(identityName), f.path(identityName+".new"), encodeIdentity(identity, id)); err != nil {
		return err
	}
	if err := f.finish(); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.identity, f.folderID = identity, id
	return nil
}

// finish ends the leave to discard the folder's contents.
func (f *Folder) finish() error {
	return cmp.Or(ignoreMissing(host.Disk.Remove(f.path(unfinishedName))), host.Disk.SyncDir(f.root))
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
	return f.lock.Close()
}

func (f *Folder) path(name string) string { return filepath.Join(f.root, name) }

// ID returns the folder's random ID, by which peers tell that a member's data was not lost.
func (f *Folder) ID() FolderID {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.folderID
}
