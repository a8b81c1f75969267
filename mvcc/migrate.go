package mvcc

import (
	"cmp"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// migrate builds the next generation from one of format 1, which kept the values in Pebble.
//
// It is a restore from the old database, which it only reads. Until the new one has its name, release
// 0.1 runs on the old one. From then on it finds a format that it does not know, and refuses the store.
func (s *Store) migrate(number uint64) (*generation, error) {
	old := s.generationPath(number)
	s.options.Log(false, fmt.Sprintf("migrating %s from format 1 to format %d, which takes room for a second copy", old, formatVersion))
	if err := s.buildIncoming(func(im *Importer) error { return s.importFormat1(old, im) }); err != nil {
		return nil, fmt.Errorf("migrate it to format %d: %w", formatVersion, err)
	}
	g, err := s.adoptIncoming(number + 1)
	if err == nil {
		s.remove(old)
	}
	return g, err
}

func (s *Store) importFormat1(dir string, im *Importer) (err error) {
	options := s.pebbleOptions(newFlushWatcher(s.healthy))
	options.ReadOnly = true
	db, err := pebble.Open(dir, options)
	if err != nil {
		return storageError("open the database", err)
	}
	defer func() { err = cmp.Or(err, storageError("close", db.Close())) }()
	var old state
	if err := readRecord(db, stateKey, old.decode); err != nil {
		return err
	}
	im.SetState(old.revision, old.compacted, old.checkpoint)

	// Changes past the revision were spilled by a batch that never ended.
	var discarded int64
	err = walkRecords(db, []byte{spaceHistory}, appendHistoryKey(nil, endOf(old.revision)), func(key, record []byte) error {
		c, err := decodeFormat1(key, record)
		if err == nil {
			err = im.add(c)
		}
		if c.at.rev <= old.compacted {
			discarded = im.state.garbage
		}
		return err
	})
	if err != nil {
		return err
	}
	if content := im.state.written - discarded; content != old.contentBytes() {
		return unreadable(dir, fmt.Errorf("its history has %d bytes in place of %d", content, old.contentBytes()))
	}
	return walkTables(db, im.Set)
}

// decodeFormat1 reads what an import needs of a history record.
func decodeFormat1(historyKey, record []byte) (c change, err error) {
	d := decoder{rest: record}
	c.number, c.created, c.lease = d.number(), Revision(d.number()), LeaseID(d.number())
	for range 5 { // the size, the position and size of the put before, and the garbage so far
		d.number()
	}
	if c.key, c.value = d.bytes(), d.bytes(); d.bad || len(historyKey) != 1+positionLen {
		return c, damaged("history record", historyKey)
	}
	c.at = parsePosition(historyKey[1:])
	return c, nil
}
