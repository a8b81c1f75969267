package results

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// A Folder keeps runs as they come: a file for each experiment, and a line of JSON for each
// run. An experiment's first new run replaces its old ones, and other experiments stay.
type Folder struct {
	dir   string
	begun map[Experiment]bool
}

// Create makes the folder if it is missing.
func Create(dir string) (*Folder, error) {
	return &Folder{dir, map[Experiment]bool{}}, os.MkdirAll(dir, 0o755)
}

func path(dir string, e Experiment) string { return filepath.Join(dir, string(e)+".jsonl") }

// Save adds a run.
func (f *Folder) Save(run Run) error {
	line, err := json.Marshal(run)
	if err != nil {
		return fmt.Errorf("saving a run: %w", err)
	}
	mode := os.O_TRUNC
	if f.begun[run.Experiment] {
		mode = os.O_APPEND
	}
	file, err := os.OpenFile(path(f.dir, run.Experiment), os.O_WRONLY|os.O_CREATE|mode, 0o644)
	if err != nil {
		return err
	}
	f.begun[run.Experiment] = true
	_, err = file.Write(append(line, '\n'))
	return errors.Join(err, file.Close())
}

// Read returns all runs in a folder.
func Read(dir string) ([]Run, error) {
	var runs []Run
	for _, e := range Experiments {
		text, err := os.ReadFile(path(dir, e))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		number := 0
		for line := range bytes.Lines(text) {
			number++
			var run Run
			if err := json.Unmarshal(line, &run); err != nil {
				return nil, fmt.Errorf("%s, line %d: %w", path(dir, e), number, err)
			}
			runs = append(runs, run)
		}
	}
	if len(runs) == 0 {
		return nil, fmt.Errorf("%s holds no results", dir)
	}
	return runs, nil
}
