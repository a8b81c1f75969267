package backup

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// ErrEtcdRan says that a log is not as a restore leaves it. The database beside it may then
// lack writes that etcd has acknowledged.
var ErrEtcdRan = errors.New("etcd has run in it")

// Founding is the cluster that a restore by etcdutl was told of.
type Founding struct {
	Cluster, Self uint64
	Members       []Member
}

// Member is a member as etcd's log describes it.
type Member struct {
	ID       uint64
	Name     string
	PeerURLs []string
}

const (
	firstSegment = "0000000000000000-0000000000000000.wal"
	// maxRecordBytes is far above any record that a restore writes.
	maxRecordBytes = 1 << 20
	// restoreTerm is the term of all that a restore logs. The first election is in the next.
	restoreTerm = 1
)

// The kinds of record in etcd's log.
const (
	metadataRecord = iota + 1
	entryRecord
	stateRecord
	checksumRecord
	snapshotRecord
)

// The fields that are read, by message.
const (
	recordKind, recordChecksum, recordData protowire.Number = 1, 2, 3
	entryTerm, entryData                   protowire.Number = 2, 4
	changeContext                          protowire.Number = 4
	stateTerm                              protowire.Number = 1
	snapshotIndex                          protowire.Number = 1
)

// ReadFounding reads the log in etcd's folder member/wal, if only a restore has written it.
func ReadFounding(dir string) (Founding, error) {
	names, err := os.ReadDir(dir)
	if err != nil {
		return Founding{}, err
	}
	for _, entry := range names {
		if filepath.Ext(entry.Name()) == ".wal" && entry.Name() != firstSegment {
			return Founding{}, ErrEtcdRan
		}
	}
	file, err := os.Open(filepath.Join(dir, firstSegment))
	if err != nil {
		return Founding{}, err
	}
	defer file.Close()

	log := &walReader{from: bufio.NewReaderSize(file, 64<<10)}
	for err == nil {
		err = log.next()
	}
	switch {
	case errors.Is(err, ErrEtcdRan):
		return Founding{}, err
	case !errors.Is(err, io.EOF):
		return Founding{}, fmt.Errorf("%s is damaged: %w", file.Name(), err)
	case !log.restored: // An etcd that was never part of a quorum is in the first term too.
		return Founding{}, ErrEtcdRan
	}
	return log.Founding, nil
}

type walReader struct {
	Founding
	from *bufio.Reader
	// checksum covers the data of all records so far.
	checksum uint32
	// restored says that the log has a snapshot, which is the last thing that a restore writes.
	restored bool
}

// next takes in one record, or returns io.EOF after the last.
func (r *walReader) next() error {
	var header uint64
	if err := binary.Read(r.from, binary.LittleEndian, &header); err != nil {
		return err
	}
	if header == 0 {
		return r.skipZeros()
	}
	size := header & (1<<56 - 1) // The top byte says how it is padded to a multiple of 8.
	if size > maxRecordBytes {
		return fmt.Errorf("a record claims %d bytes", size)
	}
	frame := make([]byte, (size+7)/8*8)
	if _, err := io.ReadFull(r.from, frame); err != nil {
		return errors.New("it ends within a record")
	}
	record, err := parseMessage(frame[:size])
	if err != nil {
		return err
	}
	data := record.strings[recordData]
	r.checksum = crc32.Update(r.checksum, crc32.MakeTable(crc32.Castagnoli), data)
	if uint64(r.checksum) != record.numbers[recordChecksum] {
		return errors.New("a record's checksum does not match")
	}
	return r.take(record.numbers[recordKind], data)
}

// skipZeros reads the space that etcd allocates ahead. Records must not hide behind a zeroed header.
func (r *walReader) skipZeros() error {
	for block := make([]byte, 64<<10); ; {
		n, err := r.from.Read(block)
		for _, b := range block[:n] {
			if b != 0 {
				return errors.New("there is more after its last record")
			}
		}
		if err != nil {
			return err
		}
	}
}

func (r *walReader) take(kind uint64, data []byte) error {
	m, err := parseMessage(data)
	if err != nil {
		return err
	}
	switch kind {
	case metadataRecord:
		ids := &pb.Metadata{}
		err = proto.Unmarshal(data, ids)
		r.Cluster, r.Self = ids.GetClusterID(), ids.GetNodeID()
	case entryRecord:
		if m.numbers[entryTerm] != restoreTerm {
			return ErrEtcdRan
		}
		err = r.addMember(m.strings[entryData])
	case stateRecord:
		if m.numbers[stateTerm] != restoreTerm {
			return ErrEtcdRan
		}
	case snapshotRecord:
		r.restored = m.numbers[snapshotIndex] > 0
	case checksumRecord:
	default:
		err = fmt.Errorf("a record is of the unknown kind %d", kind)
	}
	return err
}

func (r *walReader) addMember(data []byte) error {
	change, err := parseMessage(data)
	if err != nil {
		return err
	}
	var member Member
	if err := json.Unmarshal(change.strings[changeContext], &member); err != nil {
		return fmt.Errorf("a member's description: %w", err)
	}
	r.Members = append(r.Members, member)
	return nil
}
