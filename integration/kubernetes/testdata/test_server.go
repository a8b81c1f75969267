// Package testserver takes the place of Kubernetes' package of that name. It starts the
// program that QUORATE_TEST_BINARY names, where the original embeds etcd.
package testserver

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	storagetesting "k8s.io/apiserver/pkg/storage/testing"
)

// NewTestConfig returns settings for a test to change. RunEtcd heeds the two that tests do
// change: the interval of progress notifications and the quota.
func NewTestConfig(testing.TB) *embed.Config { return &embed.Config{} }

// RunEtcd starts a server that ends with the test, and returns its client.
func RunEtcd(t testing.TB, settings *embed.Config) *kubernetes.Client {
	t.Helper()
	var flags []string
	if settings != nil && settings.WatchProgressNotifyInterval != 0 {
		flags = append(flags, fmt.Sprint("--watch-progress-notify-interval=", settings.WatchProgressNotifyInterval))
	}
	if settings != nil && settings.QuotaBackendBytes != 0 {
		flags = append(flags, fmt.Sprint("--quota-backend-bytes=", settings.QuotaBackendBytes))
	}
	url, err := start(t, flags)
	for again := 3; err != nil && again > 0; again-- { // Another process may have taken a port.
		url, err = start(t, flags)
	}
	if err != nil {
		t.Fatal(err)
	}
	fmt.Println("started the server under test")

	client, err := kubernetes.New(clientv3.Config{Endpoints: []string{url}, DialTimeout: time.Minute, Logger: zap.NewNop()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close() })
	// The tests count a client's calls, and expect to find these wrappers.
	lists := storagetesting.NewKubernetesRecorder(client.Kubernetes)
	client.Kubernetes, client.KV = lists, storagetesting.NewKVRecorder(client.KV, lists)
	return client
}

// start returns the client URL of a server that is ready.
func start(t testing.TB, flags []string) (string, error) {
	dir, clients, peers := t.TempDir(), freeURL(t), freeURL(t)
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		return "", err
	}
	defer log.Close()
	server := exec.Command(os.Getenv("QUORATE_TEST_BINARY"), append(flags,
		"--name=only", "--data-dir="+filepath.Join(dir, "data"),
		"--listen-client-urls="+clients, "--advertise-client-urls="+clients,
		"--listen-peer-urls="+peers, "--initial-advertise-peer-urls="+peers, "--initial-cluster=only="+peers)...)
	server.Stdout, server.Stderr = log, log
	if err := server.Start(); err != nil {
		return "", err
	}
	ended := make(chan struct{})
	go func() {
		_ = server.Wait()
		close(ended)
	}()
	t.Cleanup(func() {
		_ = server.Process.Kill()
		<-ended
	})
	for {
		select {
		case <-ended:
			text, _ := os.ReadFile(log.Name())
			return "", fmt.Errorf("the server ended before it was ready:\n%s", text)
		case <-time.After(10 * time.Millisecond):
			if text, _ := os.ReadFile(log.Name()); bytes.Contains(text, []byte("ready to serve client requests")) {
				return clients, nil
			}
		}
	}
}

func freeURL(t testing.TB) string {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	return "http://" + port.Addr().String()
}
