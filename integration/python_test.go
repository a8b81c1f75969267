package integration

import (
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

// debianPython sees Debian's packages, which the python3 on the PATH may not.
const debianPython = "/usr/bin/python3"

// lacking skips a test for want of Debian packages, unless skips are forbidden.
func lacking(t *testing.T, packages string) {
	t.Helper()
	if os.Getenv("QUORATE_TEST_NO_SKIP") != "" {
		t.Fatalf("QUORATE_TEST_NO_SKIP is set, and this test needs: apt-get install %s", packages)
	}
	t.Skipf("this test needs: apt-get install %s", packages)
}

func needPython(t *testing.T, modules, packages string) {
	t.Helper()
	if exec.CommandContext(t.Context(), debianPython, "-c", "import "+modules).Run() != nil {
		lacking(t, packages)
	}
}

func TestPythonClients(t *testing.T) {
	t.Parallel()
	port := harness.Must(url.Parse(harness.Start(t, 3).Follower().ClientURL))(t).Port()
	for module, want := range map[string]string{
		"etcd3": `replace True False
lease 3600 ['py/b']
prefix ['2', 'leased']
PutEvent py/a '1' ''
PutEvent py/a '2' '1'
PutEvent py/b 'leased' ''
DeleteEvent py/b '' 'leased'
RevisionCompactedError 2
lock True True True False
members 3 True
`,
		"etcd3gw": `create True False
replace True False
lease 3600 ['gw/b']
prefix ['2', 'leased']
PUT gw/a '1'
PUT gw/a '2'
PUT gw/b 'leased'
DELETE gw/b ''
lock True False True True
delete True False
members 3 3.7.4
`,
	} {
		t.Run(module, func(t *testing.T) {
			needPython(t, module, "python3-"+module)
			script := harness.Must(filepath.Abs("testdata/clients/use_" + module + ".py"))(t)
			out := harness.Run(t, "", "env", "no_proxy=127.0.0.1", debianPython, script, port)
			if out.ExitCode != 0 {
				t.Errorf("the script failed:\n%s", out.Stderr)
			}
			equal(t, "what the client saw", out.Stdout, want)
		})
	}
}
