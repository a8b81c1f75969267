package config

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func mustParse(t *testing.T, args string, environ ...string) *Config {
	t.Helper()
	c, err := Parse(strings.Fields(args), environ)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestDefaultsAreEtcds(t *testing.T) {
	c := mustParse(t, "")
	got := []any{c.Name, c.DataDir, c.ListenClientURLs.String(), c.InitialCluster["default"].String(), c.ClusterToken,
		c.RequestTimeout(), c.MinLeaseTTL(), c.MaxRequestBytes, c.MaxTxnOps, c.QuorumReads, c.Given("name")}
	want := []any{"default", "default.etcd", "http://localhost:2379", "http://localhost:2380", "etcd-cluster",
		7 * time.Second, int64(2), 1572864, 128, false, false}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestEverySpellingSetsAFlag(t *testing.T) {
	for _, args := range []string{"--name=a", "--name a", "-name a", "-name=a", "--name b --name a", "--name a --"} {
		if c := mustParse(t, args); c.Name != "a" || c.DataDir != "a.etcd" || c.InitialCluster["a"] == nil {
			t.Errorf("%s: got %+v", args, c)
		}
	}
}

func TestVariables(t *testing.T) {
	c := mustParse(t, "--name a", "ETCD_DATA_DIR=/d=1\r", "ETCD_NAME=", "ETCD_CERT_FILE=", "ETCD_VERIFY=all", "ETCD_VERSION=3.5", "ETCDCTL_API=3")
	if c.Name != "a" || c.DataDir != "/d=1" || len(c.Warnings) != 2 {
		t.Errorf("got %+v", c)
	}
}

func TestListsOfURLs(t *testing.T) {
	c := mustParse(t, "--listen-peer-urls http://localhost:2,http://[::1]:1,http://localhost:2 --initial-cluster a=http://y:1,b=http://z:1,a=http://x:1,")
	if got := c.ListenPeerURLs.String(); got != "http://[::1]:1,http://localhost:2" {
		t.Errorf("listens on %s", got)
	}
	if got := c.InitialCluster["a"].String(); got != "http://x:1,http://y:1" || len(c.InitialCluster) != 2 {
		t.Errorf("the cluster is %v", c.InitialCluster)
	}
}

func TestMinLeaseTTLFollowsTheElectionTimeout(t *testing.T) {
	for args, want := range map[string]int64{
		"--heartbeat-interval 10 --election-timeout 100": 1,
		"--election-timeout 2000":                        3,
		"--election-timeout 2099":                        3,
		"--election-timeout 5000":                        8,
	} {
		if got := mustParse(t, args).MinLeaseTTL(); got != want {
			t.Errorf("%s: got %d, want %d", args, got, want)
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	for _, c := range []struct{ args, variable, want string }{
		{"--colour a", "", `unknown flag "--colour"`},
		{"--name", "", "--name needs a value"},
		{"gateway", "", `"gateway" is neither`},
		{"--cert-file x", "", "--cert-file is not supported"},
		{"--client-cert-auth", "", "--client-cert-auth is not supported"},
		{"--experimental-initial-corrupt-check", "", "--experimental-initial-corrupt-check is not supported"},
		{"", "ETCD_AUTH_TOKEN=jwt", "ETCD_AUTH_TOKEN is not supported"},
		{"", "ETCD_CONFIG_FILE=x", "ETCD_CONFIG_FILE is not supported"},
		{"--name a", "ETCD_NAME=b", "both --name and ETCD_NAME"},
		{"", "ETCD_MAX_TXN_OPS=-1", "invalid ETCD_MAX_TXN_OPS"},
		{"--listen-peer-urls https://localhost:1", "", "https URLs are not supported"},
		{"--initial-cluster a=https://x:1", "", "https URLs are not supported"},
		{"--listen-peer-urls localhost:2380", "", "http://host:port"},
		{"--listen-peer-urls http://localhost", "", "http://host:port"},
		{"--listen-peer-urls http://localhost:1/", "", "http://host:port"},
		{"--listen-peer-urls http://localhost:65536", "", "port"},
		{"--listen-peer-urls http://node:1", "", "IP address or localhost"},
		{"--listen-client-urls http://localhost:1", "", "--advertise-client-urls is required"},
		{"--initial-cluster http://x:1", "", "name=http://host:port"},
		{"--initial-cluster a=http://x:1,b=http://x:1", "", "given to both"},
		{"--initial-cluster-state old", "", "new or existing"},
		{"--heartbeat-interval 0", "", "from 1 to"},
		{"--election-timeout 1s", "", "whole number"},
		{"--election-timeout 499", "", "at least 5 times"},
		{"--max-request-bytes 99999999999999999999", "", "whole number"},
		{"--log-level loud", "", "must be debug"},
	} {
		if _, err := Parse(strings.Fields(c.args), []string{c.variable}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %s: got %v, want %q", c.args, c.variable, err, c.want)
		}
	}
}

func TestHelpAndVersionNeedNoValidEnvironment(t *testing.T) {
	for arg, want := range map[string]error{"-h": ErrHelp, "--help": ErrHelp, "--version": ErrVersion} {
		if _, err := Parse([]string{arg}, []string{"ETCD_CERT_FILE=x"}); !errors.Is(err, want) {
			t.Errorf("%s: got %v", arg, err)
		}
	}
}

func TestEverySettingIsDocumentedWithItsDefault(t *testing.T) {
	page, err := os.ReadFile("../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, section := range settings(&Config{}) {
		for _, s := range section.settings {
			row := "| `--" + s.name + "` |"
			if s.fallback != "" {
				row += " `" + s.fallback + "` |"
			}
			if !strings.Contains(string(page), row) || !strings.Contains(Help(), "--"+s.name+" ") {
				t.Errorf("the page or the help lacks %s", row)
			}
			if isUnsupported(s.name) {
				t.Errorf("--%s is also listed as unsupported", s.name)
			}
		}
	}
}
