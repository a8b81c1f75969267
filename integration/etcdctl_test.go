package integration

import (
	"regexp"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestEtcdctl(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	grant := c.Etcdctl("", "lease", "grant", "600")
	granted := regexp.MustCompile(`^lease ([0-9a-f]{16}) granted with TTL\(600s\)\n$`).FindStringSubmatch(grant.Stdout)
	if granted == nil {
		t.Fatalf("lease grant gave %+v", grant)
	}

	for _, step := range []struct {
		command, stdin string
		want           string // a pattern for all of standard output and standard error
		exitCode       int
	}{
		{command: "put fruit/a apple", want: "OK\n"},
		{command: "put fruit/b", stdin: "blåbär", want: "OK\n"},
		{command: "put fruit/a apricot --prev-kv", want: "OK\nfruit/a\napple\n"},
		{command: "get fruit/ --prefix", want: "fruit/a\napricot\nfruit/b\nblåbär\n"},
		{command: "get fruit/ --prefix --stream", want: "fruit/a\napricot\nfruit/b\nblåbär\n"},
		{command: "get fruit/ --prefix --keys-only --sort-by=MODIFY --order=DESCEND --limit=1", want: "fruit/a\n\n"},
		{command: "get fruit/a --rev=2 --print-value-only", want: "apple\n"},
		{command: "get fruit/a -w json", want: `{"header":{"cluster_id":\d+,"member_id":\d+,"revision":4,"raft_term":\d+},` +
			`"kvs":\[{"key":"ZnJ1aXQvYQ==","create_revision":2,"mod_revision":4,"version":2,"value":"YXByaWNvdA=="}\],"count":1}\n`},
		{command: "txn", stdin: "value(\"fruit/a\") = \"apricot\"\n\nput ripe yes\nget ripe\n\nput ripe no\n\n", want: "SUCCESS\n\nOK\n\nripe\nyes\n"},
		{command: "del fruit/ --prefix", want: "2\n"},
		{command: "compaction 4", want: "compacted revision 4\n"},
		{command: "get fruit/a --rev=2", want: "(?s).*Error: " + compactedMessage + "\n", exitCode: 1},

		{command: "put held v --lease=LEASE", want: "OK\n"},
		{command: "lease keep-alive --once LEASE", want: `lease LEASE keepalived with TTL\(600\)\n`},
		{command: "lease timetolive --keys LEASE", want: `lease LEASE granted with TTL\(600s\), remaining\(\d+s\), attached keys\(\[held\]\)\n`},
		{command: "lease list", want: "found 1 leases\nLEASE\n"},
		{command: "lease revoke LEASE", want: "lease LEASE revoked\n"},
		{command: "lease timetolive LEASE", want: "lease LEASE already expired\n"},
		{command: "get held", want: ""},

		{command: "member list", want: `([0-9a-f]+, started, m[123], http://\S+, http://\S+, false\n){3}`},
		{command: "endpoint status", want: `(http://\S+, [0-9a-f]+, 3\.7\.4, .*\n){3}`},
		{command: "endpoint health --cluster", want: `(http://\S+ is healthy: successfully committed proposal: took = \S+\n){3}`},
	} {
		command := strings.ReplaceAll(step.command, "LEASE", granted[1])
		want := regexp.MustCompile("^(?:" + strings.ReplaceAll(step.want, "LEASE", granted[1]) + ")$")
		if got := c.Etcdctl(step.stdin, strings.Fields(command)...); got.ExitCode != step.exitCode || !want.MatchString(got.Stdout+got.Stderr) {
			t.Errorf("etcdctl %s gave %+v, want status %d and %q", command, got, step.exitCode, want)
		}
	}
}
