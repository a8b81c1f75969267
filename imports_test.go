// Package quorate_test checks the shape of the module as a whole.
package quorate_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	module  = "github.com/quorate-db/quorate/"
	etcdAPI = "go.etcd.io/etcd/api/"
)

// A layer is what a top-level folder may import, besides itself and the standard library.
type layer struct {
	folders   []string
	etcdAPI   bool
	libraries bool
}

var layers = map[string]layer{
	"cmd":       {folders: []string{"server"}, libraries: true},
	"server":    {folders: []string{"consensus", "mvcc", "wire", "proto", "prdt", "internal"}, etcdAPI: true, libraries: true},
	"mvcc":      {folders: []string{"proto", "internal"}, etcdAPI: true, libraries: true},
	"consensus": {folders: []string{"prdt", "wire", "internal"}, libraries: true},
	"wire":      {folders: []string{"prdt", "proto"}, libraries: true},
	"proto":     {etcdAPI: true, libraries: true},
	"internal":  {libraries: true},
	"prdt":      {},
}

// foreignConsensus matches etcd's server and any Raft library.
var foreignConsensus = regexp.MustCompile(`^go\.etcd\.io/etcd/server/|/raft(/|$)`)

// allowed reports whether a file may import a package. A test may use any
// library, and any folder below its own.
func allowed(file, imported string) bool {
	folder, _, _ := strings.Cut(file, "/")
	rules, isTest := layers[folder], strings.HasSuffix(file, "_test.go")
	if ours, ok := strings.CutPrefix(imported, module); ok {
		target, _, _ := strings.Cut(ours, "/")
		return target == folder || slices.Contains(rules.folders, target) || isTest && below(folder, target)
	}
	switch host, _, _ := strings.Cut(imported, "/"); {
	case !strings.Contains(host, "."):
		return true
	case foreignConsensus.MatchString(imported):
		return false
	case strings.HasPrefix(imported, etcdAPI):
		return rules.etcdAPI || isTest
	default:
		return rules.libraries || isTest
	}
}

func below(folder, target string) bool {
	return slices.ContainsFunc(layers[folder].folders, func(next string) bool { return next == target || below(next, target) })
}

func TestImportsPointDown(t *testing.T) {
	checked := map[string]bool{}
	err := filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name := entry.Name(); entry.IsDir() && (path == "integration" || path == "bin" || name == "testdata" || name == ".git") {
			return fs.SkipDir
		}
		if !strings.HasSuffix(path, ".go") {
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		path = filepath.ToSlash(path)
		folder, _, _ := strings.Cut(path, "/")
		checked[folder] = true
		if _, known := layers[folder]; !known && path != "imports_test.go" {
			t.Errorf("%s is in no layer", path)
		}
		for _, spec := range file.Imports {
			if imported, _ := strconv.Unquote(spec.Path.Value); !allowed(path, imported) {
				t.Errorf("%s may not import %s", path, imported)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	for folder := range layers {
		if !checked[folder] {
			t.Errorf("the layer %s has no files", folder)
		}
	}
}

func TestTheRulesRefuseWhatTheyShould(t *testing.T) {
	for file, imported := range map[string]string{
		"mvcc/store.go":          module + "consensus",
		"wire/frame_test.go":     module + "consensus",
		"cmd/quorate/main.go":    module + "mvcc",
		"consensus/node.go":      etcdAPI + "v3/mvccpb",
		"prdt/paxos.go":          "go.uber.org/zap",
		"server/server.go":       "go.etcd.io/raft/v3",
		"server/server_test.go":  "go.etcd.io/etcd/server/v3/embed",
		"consensus/node_test.go": "github.com/hashicorp/raft",
	} {
		if allowed(file, imported) {
			t.Errorf("%s would be allowed to import %s", file, imported)
		}
	}
}

func dependencies(t *testing.T, pattern string) []string {
	list := exec.Command("go", "list", "-deps", pattern)
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Fields(string(out))
}

func TestNoLibraryBringsInEtcdsServerOrRaft(t *testing.T) {
	for _, pkg := range dependencies(t, "./...") {
		if foreignConsensus.MatchString(pkg) {
			t.Errorf("the product depends on %s", pkg)
		}
	}
}

func TestTheProgramHoldsNoSimulator(t *testing.T) {
	for _, pkg := range dependencies(t, "./cmd/quorate") {
		if pkg == module+"consensus/internal/sim" || pkg == module+"internal/crashfs" {
			t.Errorf("the program depends on %s", pkg)
		}
	}
}

// With a replace directive, go install of a published version would be refused.
func TestModuleReplacesNothing(t *testing.T) {
	text, err := os.ReadFile("go.mod")
	if err != nil {
		t.Fatal(err)
	}
	if directive := regexp.MustCompile(`(?m)^\s*replace\b.*`).Find(text); directive != nil {
		t.Errorf("go.mod has %q", directive)
	}
}
