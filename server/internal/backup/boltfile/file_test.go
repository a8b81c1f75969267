package boltfile

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Long keys make deep trees of few rows, so that every count up to four levels can be tried.
func TestBboltReadsAndEmptiesTreesOfEveryShape(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	for rows := range 40 {
		roundTrip(t, rows, 6000, func() int { return random.IntN(3) * random.IntN(9000) })
	}
	roundTrip(t, 5000, 17, func() int { return random.IntN(100) })
}

func roundTrip(t *testing.T, rows, keyBytes int, valueBytes func() int) {
	var keys, values [][]byte
	for i := range rows {
		keys = append(keys, fmt.Appendf(nil, "%0*d", keyBytes, i))
		values = append(values, bytes.Repeat([]byte{byte(i)}, valueBytes()))
	}
	names := []string{"b", "a"}
	fill := func(f *File) error {
		f.Bucket(names[0])
		f.Bucket(names[1])
		for i := range 2 * rows {
			check(t, f.Bucket(names[i%2]).Put(keys[i/2], values[i/2]))
		}
		return nil
	}
	layout, err := Measure(fill)
	check(t, err)
	var file bytes.Buffer
	check(t, layout.Write(&file, fill))
	if int64(file.Len()) != layout.Size() {
		t.Fatalf("%d rows: measured %d bytes and wrote %d", rows, layout.Size(), file.Len())
	}
	path := filepath.Join(t.TempDir(), "db")
	check(t, os.WriteFile(path, file.Bytes(), 0o600))
	db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true, NoGrowSync: true})
	check(t, err)
	defer db.Close()

	// The last rows go first and alone, as theirs are the nodes that may be short.
	for left := rows; ; left = max(0, left-1-(rows-left)) {
		check(t, db.Update(func(tx *bolt.Tx) error {
			for err := range tx.Check() {
				t.Errorf("%d of %d rows: %.200v", left, rows, err)
			}
			for _, name := range names {
				bucket := tx.Bucket([]byte(name))
				if got := bucket.Stats().KeyN; got != left {
					t.Errorf("bucket %s has %d rows, want %d", name, got, left)
				}
				for i := range left {
					if got := bucket.Get(keys[i]); got == nil || !bytes.Equal(got, values[i]) {
						t.Errorf("row %d of %d differs", i, rows)
					}
					if i >= left-1-(rows-left) {
						check(t, bucket.Delete(keys[i]))
					}
				}
			}
			return nil
		}))
		if left == 0 {
			return
		}
	}
}

func TestRowsOutOfOrderOrChangedAreRefused(t *testing.T) {
	put := func(keys ...string) func(*File) error {
		return func(f *File) error {
			for _, key := range keys {
				if err := f.Bucket("b").Put([]byte(key), make([]byte, pageBytes)); err != nil {
					return err
				}
			}
			return nil
		}
	}
	for _, keys := range [][]string{{""}, {"b", "a"}, {"a", "a"}, {string(make([]byte, maxKeyBytes+1))}} {
		if _, err := Measure(put(keys...)); err == nil {
			t.Errorf("the keys %.10q were taken", keys)
		}
	}
	layout, err := Measure(put("a"))
	check(t, err)
	if layout.Write(io.Discard, put("a", "b")) == nil {
		t.Error("more rows were written than measured")
	}
}
