package planted

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

const variable = "QUORATE_PLANTED_BUG"

// A Bug replaces Old by New in a File of the module, and exists only in a build overlay. One build
// holds all of them: in New, BUG stands for a condition that is true in the runs which look for this one.
type Bug struct{ Name, File, Old, New string }

// Program is the test of a package, built with bugs.
type Program string

// Build builds the test of the current folder, from which root leads to the module's.
func Build(t *testing.T, root string, bugs []Bug) Program {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	root, err := filepath.Abs(root)
	check(err)
	sources := map[string]string{}
	for _, b := range bugs {
		path := filepath.Join(root, b.File)
		if sources[path] == "" {
			text, err := os.ReadFile(path)
			check(err)
			sources[path] = string(text)
		}
		if count := strings.Count(sources[path], b.Old); count != 1 {
			t.Fatalf("%s holds %q %d times, not once", b.File, b.Old, count)
		}
		sources[path] = strings.Replace(sources[path], b.Old, strings.ReplaceAll(b.New, "BUG", "(plantedBug == "+strconv.Quote(b.Name)+")"), 1)
		dir := filepath.Dir(path)
		sources[filepath.Join(dir, "planted.go")] = fmt.Sprintf("package %s\nimport \"os\"\nvar plantedBug = os.Getenv(%q)\n", filepath.Base(dir), variable)
	}

	dir := t.TempDir()
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for path, source := range sources {
		overlay.Replace[path] = filepath.Join(dir, strconv.Itoa(len(overlay.Replace)))
		check(os.WriteFile(overlay.Replace[path], []byte(source), 0o600))
	}
	text, err := json.Marshal(overlay)
	check(err)
	list, program := filepath.Join(dir, "overlay"), filepath.Join(dir, "planted.test")
	check(os.WriteFile(list, text, 0o600))
	if output, err := exec.Command("go", "test", "-c", "-vet=off", "-overlay", list, "-o", program).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return Program(program)
}

// Run runs the program with one of its bugs, or with none for any other name, and returns its output.
func (p Program) Run(bug string, flags ...string) ([]byte, error) {
	run := exec.Command(string(p), flags...)
	run.Env = append(os.Environ(), variable+"="+bug)
	return run.CombinedOutput()
}
