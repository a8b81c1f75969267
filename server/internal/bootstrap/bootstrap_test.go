package bootstrap

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
)

const infra1 = `--name infra1 --initial-advertise-peer-urls http://127.0.0.1:12380 --initial-cluster-token etcd-cluster-1
	--initial-cluster infra1=http://127.0.0.1:12380,infra2=http://127.0.0.1:22380,infra3=http://127.0.0.1:32380 `

// alone is a dialer that reaches no peer.
func alone(context.Context, string) (net.Conn, error) { return nil, errors.New("no peer runs") }

func open(t *testing.T, dir, args string) (consensus.Identity, error) {
	t.Helper()
	cfg, err := config.Parse(append(strings.Fields(args), "--data-dir", dir), nil)
	if err != nil {
		t.Fatal(err)
	}
	folder, err := Open(cfg, alone, zap.NewNop())
	if err != nil {
		return consensus.Identity{}, err
	}
	defer folder.Close()
	identity, _ := folder.Identity()
	return identity, nil
}

func expectError(t *testing.T, args string, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", args, err, want)
	}
}

func TestIDsAreThoseThatEtcdGives(t *testing.T) {
	for args, want := range map[string]consensus.Identity{
		"":     {Cluster: 0xcdf818194e3a8c32, Member: 0x8e9e05c52164694d},
		infra1: {Cluster: 0xef37ad9dc622a7c4, Member: 0x8211f1d0f64f3269},
	} {
		if got, err := open(t, t.TempDir(), args); err != nil || got.Cluster != want.Cluster || got.Member != want.Member {
			t.Errorf("%s: got cluster %x, member %x, %v", args, uint64(got.Cluster), uint64(got.Member), err)
		}
	}
}

func TestAFirstStartNeedsFlagsThatFit(t *testing.T) {
	for args, want := range map[string]string{
		"--initial-cluster-state existing":                              "--initial-cluster-state=existing",
		"--initial-cluster http://x:1":                                  "name=http://host:port",
		"--initial-cluster default=http://x:1,b=http://x:1":             "given to both",
		"--discovery https://discovery.test/1":                          "discovery service is not supported",
		"--discovery-token t --discovery-endpoints 127.0.0.1:1":         "discovery service is not supported",
		infra1 + "--discovery https://discovery.test/1":                 "",
		infra1 + "--force-new-cluster":                                  "",
		infra1 + "--name other":                                         `no member with this member's --name "other"`,
		infra1 + "--initial-advertise-peer-urls http://127.0.0.1:1":     "but --initial-advertise-peer-urls is",
		infra1 + "--initial-advertise-peer-urls http://localhost:12380": "",
	} {
		_, err := open(t, t.TempDir(), args)
		expectError(t, args, err, want)
	}
}

func TestARestartKeepsItsIdentityOrIsRefused(t *testing.T) {
	dir := t.TempDir()
	first, err := open(t, dir, infra1)
	if err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]string{
		"": "",
		infra1 + "--initial-cluster-state existing":                                   "",
		infra1 + "--initial-cluster infra1=http://127.0.0.1:9":                        "",
		"--name moved --initial-advertise-peer-urls http://127.0.0.1:9":               "",
		"--initial-cluster infra1=,":                                                  "",
		"--discovery-srv example.test":                                                "",
		"--discovery-token t --discovery-endpoints 127.0.0.1:1":                       "",
		infra1 + "--name renamed":                                                     "",
		infra1 + "--initial-cluster-token other":                                      "",
		"--initial-cluster x=http://127.0.0.1:9":                                      "",
		infra1 + "--name infra2 --initial-advertise-peer-urls http://127.0.0.1:22380": `belongs to the member "infra1"`,
	} {
		got, err := open(t, dir, args)
		if expectError(t, args, err, want); err == nil && (got.Member != first.Member || got.Cluster != first.Cluster) {
			t.Errorf("%s: the identity became %+v", args, got)
		}
	}
}

func TestAFounderThatHasGrownNeverFoundsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg, err := config.Parse([]string{"--data-dir", t.TempDir()}, nil)
		if err != nil {
			t.Fatal(err)
		}
		lost, err := consensus.OpenFolder(t.TempDir())
		if err != nil {
			t.Fatal(err)
		}
		defer lost.Close()
		peers := []consensus.Peer{{ID: 1, URLs: cfg.AdvertisePeerURLs.Strings()}, {ID: 2, URLs: []string{"http://127.0.0.1:22380"}}}
		if err := lost.Init(consensus.Identity{Cluster: 7, Member: 1, Founding: consensus.Membership{Epoch: 1, Peers: peers}}); err != nil {
			t.Fatal(err)
		}
		cfg.Former = ClusterOf(lost, cfg.Name)
		_, err = Open(cfg, func(ctx context.Context, url string) (net.Conn, error) {
			if !strings.Contains(url, ":22380") {
				t.Errorf("it asked %s", url)
			}
			return alone(ctx, url)
		}, zap.NewNop())
		expectError(t, "", err, "was lost while the member ran")
		expectError(t, "", err, "no peer runs")
	})
}

func TestEtcdsFolderIsLeftUntouched(t *testing.T) {
	dir := t.TempDir()
	if err := os.MkdirAll(filepath.Join(dir, "member", "wal"), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "member", "wal", "0000000000000000-0000000000000000.wal"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := open(t, dir, "")
	expectError(t, "", err, "holds etcd's data")
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the folder now holds %v", entries)
	}
}
