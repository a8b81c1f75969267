package whole

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/backup"
)

// saveSnapshot takes a backup slowly, so that compactions and faults come meanwhile.
func (a actor) saveSnapshot(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	var file []byte
	resp, err := a.client.SnapshotWithVersion(ctx)
	if err == nil {
		time.Sleep(a.dice.upTo(time.Second))
		file, err = io.ReadAll(resp.Snapshot)
		resp.Snapshot.Close()
	}
	if a.answered("backups", err) {
		if err := a.readSnapshot(file); err != nil {
			a.fail("a backup is unsound: %v", err)
		}
	}
}

// readSnapshot requires a backup to hold the history from its compaction to its revision.
func (l *load) readSnapshot(file []byte) error {
	end := max(0, len(file)-sha256.Size)
	if sum := sha256.Sum256(file[:end]); !bytes.Equal(sum[:], file[end:]) {
		return fmt.Errorf("the checksum of its %d bytes does not match", len(file))
	}
	db, err := backup.ReadDatabase(bytes.NewReader(file))
	if err != nil {
		return err
	}
	var changes []entry
	keys := map[string]entry{}
	revision, err := db.History(context.Background(), "", func(string, int) {}, func(c mvcc.Change) error {
		e := toEntry(c.KV)
		if keys[e.key] = e; c.Deleted {
			delete(keys, e.key)
		}
		changes = append(changes, e)
		return nil
	})
	l.saw("a backup", "/", int64(revision), slices.SortedFunc(maps.Values(keys), byKey))
	l.claim(func(h *history) error {
		got, want := changes[through(changes, int64(db.Compacted)):], h.between("/", int64(db.Compacted), int64(revision))
		if !slices.Equal(got, want) {
			return fmt.Errorf("a backup has the changes %+v, where the history has %+v", got, want)
		}
		return nil
	})
	return err
}
