package results

import (
	"slices"
	"testing"
)

func TestMeasuringAnExperimentAgainReplacesOnlyItsOwnRuns(t *testing.T) {
	dir := t.TempDir()
	run := func(e Experiment, system string) Run { return Run{Cell: Cell{Experiment: e}, System: system} }
	for _, session := range [][]Run{{run(Site, "old"), run(Watch, "kept")}, {run(Site, "new"), run(Site, "newer")}} {
		folder, err := Create(dir)
		for _, r := range session {
			if err == nil {
				err = folder.Save(r)
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	runs, err := Read(dir)
	var got []string
	for _, r := range runs {
		got = append(got, r.System)
	}
	if want := []string{"new", "newer", "kept"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}
