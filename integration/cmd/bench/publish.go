package main

import (
	"io"
	"os"
	"path/filepath"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/plots"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/report"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

// publish prints the tables of all results in a folder, and writes them and the plots into it.
func publish(dir string, out io.Writer) error {
	runs, err := results.Read(dir)
	if err != nil {
		return err
	}
	set := results.Gather(runs)
	tables := report.Markdown(set)
	if _, err := io.WriteString(out, tables); err != nil {
		return err
	}
	files, err := plots.Draw(set)
	if err != nil {
		return err
	}
	files["report.md"] = []byte(tables)
	for _, part := range results.Split(set, func(s results.Series) results.Experiment { return s.Experiment }) {
		if files[string(part[0].Experiment)+".csv"], err = report.CSV(part); err != nil {
			return err
		}
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}
