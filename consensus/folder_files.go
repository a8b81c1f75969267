package consensus

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"
	"strconv"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/quorate-db/quorate/internal/host"
	"github.com/quorate-db/quorate/wire"
)

const (
	folderFormat       = 2
	maxFolderFileBytes = 16 << 20
)

// checkedFile is the layout of a data folder's JSON files. The checksum covers the contents
// without their white space: a flipped bit in an ID would otherwise make another member.
type checkedFile struct {
	Format   int             `json:"format"`
	Checksum hexID           `json:"checksum"`
	Contents json.RawMessage `json:"contents"`
}

type identityFile struct {
	Cluster  hexID          `json:"cluster"`
	Member   hexID          `json:"member"`
	Folder   hexID          `json:"folder"`
	Name     string         `json:"name"`
	Token    string         `json:"token"`
	Founding membershipJSON `json:"founding"`
	Joined   bool           `json:"joined"`
	Lineage  hexID          `json:"lineage,omitempty"`
	Restored bool           `json:"restored,omitempty"`
	Forcing  bool           `json:"forcing,omitempty"`
	Origin   originJSON     `json:"origin,omitzero"`
	Lost     bool           `json:"lost,omitempty"`
	Since    Epoch          `json:"since,omitempty"`
	Replaced hexID          `json:"replaced,omitempty"`
}

type originJSON struct {
	Index Slot `json:"index"`
	Term  Term `json:"term"`
}

type peersFile struct {
	Contacts membershipJSON  `json:"contacts"`
	Folders  map[hexID]hexID `json:"folders"`
}

type membershipJSON struct {
	Epoch   Epoch      `json:"epoch"`
	Peers   []peerJSON `json:"peers,omitempty"`
	Removed []hexID    `json:"removed,omitempty"`
	Level   wire.Level `json:"level,omitempty"`
	History hexID      `json:"history,omitempty"`
	Repairs uint64     `json:"repairs,omitempty"`
}

type peerJSON struct {
	ID      hexID    `json:"id"`
	URLs    []string `json:"urls,omitempty"`
	Learner bool     `json:"learner,omitempty"`
	Folder  hexID    `json:"folder,omitempty"`
	Since   Epoch    `json:"since,omitempty"`
}

// hexID is written as etcdctl prints IDs. Many JSON readers would round it as a number.
type hexID uint64

func (h hexID) MarshalText() ([]byte, error) { return strconv.AppendUint(nil, uint64(h), 16), nil }

func (h *hexID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	*h = hexID(n)
	return err
}

func encodeIdentity(i Identity, folder wire.FolderID) identityFile {
	return identityFile{
		Cluster: hexID(i.Cluster), Member: hexID(i.Member), Folder: hexID(folder), Name: i.Name, Token: i.Token,
		Founding: encodeMembership(i.Founding), Joined: i.Joined, Lineage: hexID(i.Lineage), Restored: i.Restored, Origin: originJSON(i.Origin),
		Lost: i.Lost, Since: i.Since, Replaced: hexID(i.Replaced),
	}
}

func (i identityFile) decode() (Identity, wire.FolderID) {
	return Identity{
		ClusterID(i.Cluster), MemberID(i.Member), i.Name, i.Token, i.Founding.decode(), i.Joined, ClusterID(i.Lineage), i.Restored, Origin(i.Origin),
		i.Lost, i.Since, FolderID(i.Replaced),
	}, wire.FolderID(i.Folder)
}

func encodePeers(book peerBook) peersFile {
	file := peersFile{encodeMembership(book.contacts), map[hexID]hexID{}}
	for member, folder := range book.folders {
		file.Folders[hexID(member)] = hexID(folder)
	}
	return file
}

func (p peersFile) decode() peerBook {
	book := peerBook{p.Contacts.decode(), map[MemberID]wire.FolderID{}}
	for member, folder := range p.Folders {
		book.folders[MemberID(member)] = wire.FolderID(folder)
	}
	return book
}

func encodeMembership(m Membership) membershipJSON {
	j := membershipJSON{Epoch: m.Epoch, Level: m.Level, History: hexID(m.History), Repairs: m.Repairs}
	for _, p := range m.Peers {
		j.Peers = append(j.Peers, peerJSON{hexID(p.ID), p.URLs, p.Learner, hexID(p.Folder), p.Since})
	}
	for _, id := range m.Removed {
		j.Removed = append(j.Removed, hexID(id))
	}
	return j
}

func (j membershipJSON) decode() Membership {
	m := Membership{Epoch: j.Epoch, Level: j.Level, History: wire.HistoryID(j.History), Repairs: j.Repairs}
	for _, p := range j.Peers {
		m.Peers = append(m.Peers, Peer{ID: MemberID(p.ID), URLs: p.URLs, Learner: p.Learner, Folder: FolderID(p.Folder), Since: p.Since})
	}
	for _, id := range j.Removed {
		m.Removed = append(m.Removed, MemberID(id))
	}
	return m
}

func checksumJSON(compact []byte) hexID {
	return hexID(crc32.Checksum(compact, crc32.MakeTable(crc32.Castagnoli)))
}

// replaceChecked writes contents to scratch and renames that to path, durably.
func replaceChecked[T identityFile | peersFile](path, scratch string, contents T) error {
	compact, err := json.Marshal(contents)
	if err != nil {
		return err
	}
	text, err := json.MarshalIndent(checkedFile{folderFormat, checksumJSON(compact), compact}, "", "  ")
	if err != nil {
		return err
	}
	if len(text) >= maxFolderFileBytes {
		return fmt.Errorf("%s would be past the limit of %d bytes", path, maxFolderFileBytes)
	}
	if err := writeSynced(scratch, append(text, '\n')); err != nil {
		return err
	}
	if err := host.Disk.Rename(scratch, path); err != nil {
		return err
	}
	return host.Disk.SyncDir(filepath.Dir(path))
}

func writeSynced(path string, contents []byte) error {
	file, err := host.Disk.Create(path)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(contents, 0); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// readChecked reads what replaceChecked wrote, even after an editor has changed its encoding or line ends.
func readChecked[T identityFile | peersFile](path string, contents *T) error {
	file, err := host.Disk.Read(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return parseChecked(path, file, contents)
}

func parseChecked[T identityFile | peersFile](path string, file io.Reader, contents *T) error {
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxFolderFileBytes))
	if err != nil {
		return err
	}
	// A later format need keep only this field.
	var version struct{ Format int }
	if json.Unmarshal(text, &version) == nil && version.Format > folderFormat {
		return fmt.Errorf("%s has format %d and this release reads up to format %d; run a newer release of quorate",
			path, version.Format, folderFormat)
	}
	if err := decodeChecked(text, contents); err != nil {
		return fmt.Errorf("%s is damaged (%w); %w", path, err, ErrFolderDamaged)
	}
	return nil
}

func decodeChecked[T identityFile | peersFile](text []byte, contents *T) error {
	var file checkedFile
	if err := json.Unmarshal(text, &file); err != nil {
		return err
	}
	if file.Format < 1 {
		return errors.New("it names no format")
	}
	var compact bytes.Buffer
	if json.Compact(&compact, file.Contents) != nil || checksumJSON(compact.Bytes()) != file.Checksum {
		return errors.New("its checksum does not match")
	}
	return json.Unmarshal(file.Contents, contents)
}
