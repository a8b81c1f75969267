package integration

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/ports"
)

// webClient opens a connection for each request.
func webClient(t *testing.T, config *tls.Config) *http.Client {
	transport := &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: harness.Patience}
}

// page returns the status and the body, or the error.
func page(client *http.Client, url string) string {
	r, err := client.Get(url)
	if err != nil {
		return err.Error()
	}
	defer r.Body.Close()
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("%d %s", r.StatusCode, body)
}

func awaitPage(t *testing.T, client *http.Client, url, prefix string) {
	t.Helper()
	harness.Eventually(t, url+" gives "+prefix, func(context.Context) error {
		if got := page(client, url); !strings.HasPrefix(got, prefix) {
			return fmt.Errorf("got %q", got)
		}
		return nil
	})
}

func spareURL(t *testing.T) string {
	reserved := harness.Must(ports.Reserve(1))(t)
	t.Cleanup(func() { ports.Release(reserved) })
	return reserved[0].URL()
}

// samples are a scrape's values, by name and labels.
type samples map[string]float64

func scrape(t *testing.T, client *http.Client, url string) samples {
	t.Helper()
	body, ok := strings.CutPrefix(page(client, url+"/metrics"), "200 ")
	if !ok {
		t.Fatal(body)
	}
	all := samples{}
	for line := range strings.Lines(body) {
		if at := strings.LastIndexByte(line, ' '); line[0] != '#' {
			all[line[:at]] = harness.Must(strconv.ParseFloat(strings.TrimSpace(line[at:]), 64))(t)
		}
	}
	return all
}

// sum adds up the samples that begin with prefix.
func (s samples) sum(prefix string) (total float64) {
	for name, value := range s {
		if strings.HasPrefix(name, prefix) {
			total += value
		}
	}
	return total
}

func awaitMetric(t *testing.T, client *http.Client, url, prefix string, least float64) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint(prefix, " reaches ", least), func(context.Context) error {
		if got := scrape(t, client, url).sum(prefix); got < least {
			time.Sleep(100 * time.Millisecond) // A scrape is too dear to repeat at once.
			return fmt.Errorf("it is %v", got)
		}
		return nil
	})
}

func TestMetricsOfTheStandardDashboardAndAlertsFollowTheCluster(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, harness.Steady, harness.Flags("--metrics=extensive", "--quota-backend-bytes=100000000"))
	m, client := c.Leader(), webClient(t, nil)
	at(t, m).put("k", strings.Repeat("v", 100_000))
	at(t, m).get("k")
	at(t, m).rawWatch().create(&pb.WatchCreateRequest{Key: []byte("k")})
	_, _ = pb.NewKVClient(m.Conn).Put(harness.Context(t), &pb.PutRequest{})
	_ = m.Conn.Invoke(harness.Context(t), "/made.Up/ByAClient", &pb.PutRequest{}, &pb.PutResponse{})

	const put = `grpc_method="Put",grpc_service="etcdserverpb.KV",grpc_type="unary"}`
	got := scrape(t, client, m.ClientURL)
	for name, want := range map[string]float64{
		"etcd_server_has_leader": 1, "etcd_server_is_learner": 0, "etcd_server_quota_backend_bytes": 1e8,
		"etcd_debugging_mvcc_keys_total": 1, "etcd_debugging_mvcc_current_revision": 2, "etcd_debugging_mvcc_watcher_total": 1,
		`etcd_cluster_version{cluster_version="3.7"}`:                                                              1,
		`grpc_server_started_total{` + put:                                                                         2,
		`grpc_server_handled_total{grpc_code="OK",` + put:                                                          1,
		`grpc_server_handled_total{grpc_code="InvalidArgument",` + put:                                             1,
		`grpc_server_handled_total{grpc_code="Unavailable",` + put:                                                 0,
		`grpc_server_handling_seconds_count{` + put:                                                                2,
		`grpc_server_started_total{grpc_method="Watch",grpc_service="etcdserverpb.Watch",grpc_type="bidi_stream"}`: 1,
	} {
		if value, ok := got[name]; !ok || value != want {
			t.Errorf("%s: got %v (present: %t), want %v", name, value, ok, want)
		}
	}
	for prefix, least := range map[string]float64{
		"etcd_server_leader_changes_seen_total": 1, "etcd_server_proposals_committed_total": 1, "etcd_server_proposals_applied_total": 1,
		"etcd_disk_wal_fsync_duration_seconds_count": 1, "etcd_disk_backend_commit_duration_seconds_count": 1,
		"etcd_mvcc_db_total_size_in_bytes": 1e5, "etcd_mvcc_db_total_size_in_use_in_bytes": 1e5,
		"etcd_network_client_grpc_received_bytes_total": 1e5, "etcd_network_client_grpc_sent_bytes_total": 1e5,
		"etcd_network_peer_sent_bytes_total": 2e5, "etcd_network_peer_received_bytes_total": 1,
		"etcd_network_peer_round_trip_time_seconds_count": 1, "etcd_network_active_peers": 2, "go_goroutines": 1,
	} {
		awaitMetric(t, client, m.ClientURL, prefix, least)
	}
	if text := page(client, m.ClientURL+"/metrics"); strings.Contains(text, "ByAClient") {
		t.Error("a client's text became a label")
	} else if !harness.SubjectIsEtcd() {
		expectDocumentedAndOfEtcdsTypes(t, text)
	}

	survivor := c.Others(m)[0]
	changes := scrape(t, client, survivor.ClientURL)["etcd_server_leader_changes_seen_total"]
	dead := fmt.Sprintf(`etcd_network_peer_sent_failures_total{To="%x"}`, memberID(t, m))
	failures := scrape(t, client, survivor.ClientURL)[dead]
	m.Kill()
	awaitMetric(t, client, survivor.ClientURL, "etcd_server_leader_changes_seen_total", changes+1)
	awaitMetric(t, client, survivor.ClientURL, dead, failures+1)
}

func expectDocumentedAndOfEtcdsTypes(t *testing.T, ours string) {
	etcd := harness.Start(t, 1, harness.RealEtcd).Members[0]
	theirs := page(webClient(t, nil), etcd.ClientURL+"/metrics")
	manual := string(harness.Must(os.ReadFile("../docs/monitoring.md"))(t))
	for _, match := range regexp.MustCompile(`# TYPE ((?:etcd|grpc|quorate)_\w+) \w+`).FindAllStringSubmatch(ours, -1) {
		line, name := match[0], match[1]
		if strings.Contains(theirs, "# TYPE "+name+" ") && !strings.Contains(theirs, line) {
			t.Errorf("etcd has another type than %q", line)
		}
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("docs/monitoring.md lacks %s", name)
		}
	}
}

func TestProbesTellAliveFromReady(t *testing.T) {
	t.Parallel()
	c, client, monitor := harness.New(t, 2), webClient(t, nil), spareURL(t)
	m := c.Members[0]
	m.Flags = []string{"--listen-metrics-urls=" + monitor}
	expect := func(path, prefix string) {
		t.Helper()
		if got := page(client, monitor+path); !strings.HasPrefix(got, prefix) {
			t.Errorf("%s: got %q, want %q", path, got, prefix)
		}
	}
	harness.Check(t, m.Launch())
	if !harness.SubjectIsEtcd() {
		awaitPage(t, client, monitor+"/livez", "200 ok\n")
		expect("/health?serializable=true", "200 ")
		expect("/health", `503 {"health":"false","reason":"RAFT NO LEADER"}`)
		expect("/readyz/linearizable_read", "503 [-]linearizable_read failed: ")
		expect("/readyz?exclude=linearizable_read&exclude=serializable_read", "200 ok\n")
	}
	c.Start(c.Members[1])
	awaitPage(t, client, monitor+"/readyz", "200 ok\n")
	expect("/livez?verbose", "200 [+]serializable_read ok\nok\n")
	expect("/version", "404 ")
	expect("/v3/kv/range", "404 ")
	equal(t, "gRPC on the metrics port", readsWith(t, monitor, nil), false)

	raise := func(kind pb.AlarmType) {
		harness.Must(pb.NewMaintenanceClient(m.Conn).Alarm(harness.Context(t), &pb.AlarmRequest{Action: pb.AlarmRequest_ACTIVATE, MemberID: memberID(t, m), Alarm: kind}))(t)
	}
	raise(pb.AlarmType_NOSPACE)
	expect("/health", `503 {"health":"false","reason":"ALARM NOSPACE"}`)
	expect("/health?exclude=NOSPACE", `200 {"health":"true","reason":""}`)
	expect("/readyz", "200 ok\n")
	raise(pb.AlarmType_CORRUPT)
	expect("/readyz/data_corruption", "503 [-]data_corruption failed: alarm activated: CORRUPT\n")
	expect("/livez", "200 ok\n")
}

func TestHTTPHasItsOwnPortAndChecksOriginAndHost(t *testing.T) {
	t.Parallel()
	web, client := spareURL(t), webClient(t, nil)
	m := harness.Start(t, 1, harness.Flags("--listen-client-http-urls="+web, "--enable-pprof", "--cors=http://app.test", "--host-whitelist=127.0.0.1")).Members[0]
	awaitPage(t, client, web+"/debug/pprof/goroutine?debug=1", "200 goroutine profile")
	equal(t, "HTTP on the gRPC port", strings.HasPrefix(page(client, m.ClientURL+"/version"), "200"), false)
	equal(t, "gRPC on the HTTP port", readsWith(t, web, nil), false)
	for _, try := range []struct{ method, host, origin, want string }{
		{"GET", "127.0.0.1:1", "http://app.test", "200 http://app.test"},
		{"OPTIONS", "127.0.0.1", "http://app.test", "200 http://app.test"},
		{"GET", "127.0.0.1", "http://other.test", "200 "},
		{"GET", "rebound.test", "http://app.test", "421 "},
	} {
		request := harness.Must(http.NewRequest(try.method, web+"/version", nil))(t)
		request.Host = try.host
		request.Header.Set("Origin", try.origin)
		r := harness.Must(client.Do(request))(t)
		r.Body.Close()
		equal(t, fmt.Sprint(try), fmt.Sprint(r.StatusCode, " ", r.Header.Get("Access-Control-Allow-Origin")), try.want)
	}
}

func TestTheLogGoesWhereItIsToldAndShowsWhatIsSlow(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it logs keys")
	file := filepath.Join(t.TempDir(), "member.log")
	m := harness.Start(t, 1, harness.Flags("--log-outputs="+file, "--log-format=console", "--enable-log-rotation", "--log-level=warn",
		"--warning-unary-request-duration=1ns", "--warning-apply-duration=1ns", "--max-wals=3")).Members[0]
	at(t, m).put("private", "private")
	equal(t, "profiles that nobody asked for", page(webClient(t, nil), m.ClientURL+"/debug/pprof/")[:3], "404")
	harness.Check(t, m.Stop(harness.Context(t)))
	log := string(harness.Must(os.ReadFile(file))(t))
	for text, want := range map[string]bool{
		"\trequest took too long\t": true, "/etcdserverpb.KV/Put": true, "apply request took too long": true, "--max-wals has no effect": true,
		"private": false, "\tinfo\t": false,
	} {
		equal(t, "the log has "+text, strings.Contains(log, text), want)
	}
	equal(t, "standard error", m.Log(), "")
}

func TestSystemdHearsOfReadiness(t *testing.T) {
	t.Parallel()
	dir := harness.Must(os.MkdirTemp("", "notify"))(t)
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket := harness.Must(net.ListenPacket("unixgram", filepath.Join(dir, "socket")))(t)
	defer socket.Close()
	m := harness.New(t, 1).Members[0]
	args := append([]string{"NOTIFY_SOCKET=" + socket.LocalAddr().String(), m.Program}, m.Args()...)
	defer harness.Must(cluster.Spawn(dir, filepath.Join(dir, "log"), "env", args...))(t).Kill()

	harness.Check(t, socket.SetDeadline(time.Now().Add(harness.Patience)))
	message := make([]byte, 100)
	n, _, err := socket.ReadFrom(message)
	harness.Check(t, err)
	equal(t, "the message", string(message[:n]), "READY=1")
	equal(t, "readiness", page(webClient(t, nil), m.ClientURL+"/readyz"), "200 ok\n")
}
