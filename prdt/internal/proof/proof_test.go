package proof

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryActionGetsEveryKindOfCondition(t *testing.T) {
	for _, name := range Names() {
		spec := Load(name)
		var all strings.Builder
		for _, c := range spec.Conditions() {
			all.WriteString(c.String() + "\n")
		}
		for _, a := range spec.actions {
			for _, kind := range []Kind{Induction, Stability, Monotonicity, Delivery, Satisfiable} {
				if !strings.Contains(all.String(), string(kind)+": "+a.name) {
					t.Errorf("%s: %s has no condition of kind %q", name, a.name, kind)
				}
			}
		}
	}
}

func TestOnlyTheWantedAnswerDischargesACondition(t *testing.T) {
	proof, model := Load("voting").Conditions()[0], Load("voting").Conditions()[0]
	model.Kind = Satisfiable
	for script, want := range map[string]string{
		"echo unsat sat":                 "",
		"echo sat sat":                   "the start: refuted",
		"echo unsat unsat":               "the start: refuted",
		"echo unknown sat":               `z3 answered "unknown"`,
		"echo unsat timeout":             `z3 answered "timeout"`,
		"echo unsat":                     "z3 answered 2 conditions with",
		"echo '(error \"x\")' unsat sat": "z3 answered 2 conditions with",
		"echo unsat sat; exit 1":         "running z3",
	} {
		folder := t.TempDir()
		if err := os.WriteFile(filepath.Join(folder, "z3"), []byte("#!/bin/sh\n"+script+"\n"), 0o755); err != nil {
			t.Fatal(err)
		}
		t.Setenv("PATH", folder)
		if err := Discharge(t.Context(), proof, model); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", script, err, want)
		}
	}
}
