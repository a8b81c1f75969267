package consensus

import (
	"bytes"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/quorate-db/quorate/consensus/internal/journal"
	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/wire"
)

var folderIdentity = Identity{
	Cluster: math.MaxUint64, Member: 0xa, Name: "zürich <1>", Token: "t", Joined: true,
	Founding: Membership{Epoch: 1, Peers: []Peer{{ID: 0xa, URLs: []string{"http://a:1"}}, {ID: 0xb, Learner: true}}, Removed: []MemberID{0xc}},
}

// folderRig is a data folder that a test opens again and again.
type folderRig struct {
	*Folder
	t   *testing.T
	dir string
}

func newFolderRig(t *testing.T, initialized bool) *folderRig {
	r := &folderRig{t: t, dir: filepath.Join(t.TempDir(), "new", "data")}
	r.check(r.reopen())
	t.Cleanup(func() { r.Close() })
	if initialized {
		r.check(r.Init(folderIdentity))
	}
	return r
}

func (r *folderRig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *folderRig) reopen() error {
	if r.Folder != nil {
		r.check(r.Close())
	}
	f, err := OpenFolder(r.dir)
	if err == nil {
		r.Folder = f
	}
	return err
}

func (r *folderRig) edit(name string, change func([]byte) []byte) {
	text, err := os.ReadFile(r.path(name))
	r.check(err)
	r.check(os.WriteFile(r.path(name), change(text), 0o600))
}

func (r *folderRig) expectIdentity() {
	r.t.Helper()
	r.check(r.reopen())
	if got, ok := r.Identity(); !ok || !reflect.DeepEqual(got, folderIdentity) {
		r.t.Errorf("identity is %+v", got)
	}
}

func TestFolderKeepsItsIdentity(t *testing.T) {
	r := newFolderRig(t, true)
	id := r.ID()
	r.expectIdentity()
	if id == 0 || r.ID() != id || newFolderRig(t, true).ID() == id {
		t.Errorf("folder ID %v is not lasting and its own", id)
	}
	if r.Init(folderIdentity) == nil {
		t.Error("a second Init succeeded")
	}
	j, err := journal.Open(host.Disk, r.journalDir(), nil)
	r.check(err)
	r.check(j.Close())
}

func TestFolderIsLocked(t *testing.T) {
	r := newFolderRig(t, false)
	if _, err := OpenFolder(r.dir); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Error(err)
	}
}

func TestFolderDiscardsAnUnfinishedInit(t *testing.T) {
	r := newFolderRig(t, true)
	r.check(os.WriteFile(filepath.Join(r.StoreDir(), "half"), nil, 0o600))
	r.check(errors.Join(os.WriteFile(r.path(unfinishedName), []byte(r.ID().String()), 0o600), os.Remove(r.path(identityName)))) // undoes Init's last steps
	r.check(r.reopen())
	if _, ok := r.Identity(); ok {
		t.Fatal("has an identity")
	}
	r.check(r.Init(folderIdentity))
	r.expectIdentity()
	if left, err := os.ReadDir(r.StoreDir()); err != nil || len(left) != 0 {
		t.Errorf("the store holds %v, %v", left, err)
	}
}

func TestFolderThatIsDamagedIsRefusedAndLeftAlone(t *testing.T) {
	replace := func(name, old, next string) func(*folderRig) {
		return func(r *folderRig) {
			r.edit(name, func(text []byte) []byte { return bytes.Replace(text, []byte(old), []byte(next), 1) })
		}
	}
	for want, damage := range map[string]func(*folderRig){
		"identity.json is missing":               func(r *folderRig) { r.check(os.Remove(r.path(identityName))) },
		"peers.json is missing":                  func(r *folderRig) { r.check(os.Remove(r.path(peersName))) },
		"identity.json is damaged (its checksum": replace(identityName, `"member": "a"`, `"member": "c"`),
		"peers.json is damaged":                  replace(peersName, `{`, `[`),
		"identity.json has format 3":             replace(identityName, `"format": 2`, `"format": 3`),
	} {
		r := newFolderRig(t, true)
		damage(r)
		for range 2 {
			if err := r.reopen(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
				t.Errorf("want %q, got %v", want, err)
			}
		}
		if kept, _ := os.ReadDir(r.journalDir()); len(kept) == 0 {
			t.Errorf("%s: the journal is gone", want)
		}
	}
}

func TestFolderReadsFilesThatAnEditorSaved(t *testing.T) {
	r := newFolderRig(t, true)
	r.edit(identityName, func(text []byte) []byte {
		text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")))
		r.check(err)
		return text
	})
	r.edit(peersName, func(text []byte) []byte { return append([]byte("\ufeff"), text...) })
	r.expectIdentity()
}

func TestFolderAdmitsOnlyAMembersFirstFolder(t *testing.T) {
	r := newFolderRig(t, true)
	var admitted, first atomic.Uint64
	var contenders sync.WaitGroup
	for id := range wire.FolderID(8) {
		contenders.Go(func() {
			if r.admit(0xb, id+1) == nil {
				admitted.Add(1)
				first.Store(uint64(id + 1))
			}
		})
	}
	contenders.Wait()
	if admitted.Load() != 1 {
		t.Fatalf("admitted %d folders", admitted.Load())
	}
	r.check(r.admit(0xd, 1))
	r.check(r.setContacts(Membership{Epoch: 2}))
	r.check(r.reopen())
	if why, _ := errors.AsType[*wire.Refusal](r.admit(0xb, 99)); why == nil || why.Reason != wire.FolderChanged || !strings.Contains(why.Detail, "member remove") {
		t.Errorf("refusal: %v", why)
	}
	r.check(r.admit(0xb, wire.FolderID(first.Load())))
}

func TestFolderAdmitsNobodyThatItCannotRecord(t *testing.T) {
	r := newFolderRig(t, true)
	r.check(os.Mkdir(r.path(peersName+".new"), 0o700))
	for range 2 {
		if r.admit(0xb, 1) == nil {
			t.Error("admitted")
		}
	}
}

func TestFolderKeepsTheNewestContacts(t *testing.T) {
	r := newFolderRig(t, true)
	if !reflect.DeepEqual(r.contacts(), folderIdentity.Founding) {
		t.Errorf("first contacts are %+v", r.contacts())
	}
	newest := Membership{Epoch: 3, Peers: []Peer{{ID: 0xd, URLs: []string{"unix://d"}}}}
	r.check(errors.Join(r.setContacts(Membership{Epoch: 3}), r.setContacts(newest), r.setContacts(Membership{Epoch: 2}), r.admit(0xd, 1), r.reopen()))
	if !reflect.DeepEqual(r.contacts(), newest) {
		t.Errorf("contacts are %+v", r.contacts())
	}
}
