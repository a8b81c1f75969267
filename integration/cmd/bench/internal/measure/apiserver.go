package measure

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/quorate-db/quorate/integration/internal/certs"
	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/ports"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

const (
	widgetResource   = "widgets.v1.example.com"
	widgetDefinition = `{
		"apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition", "metadata": {"name": "widgets.example.com"},
		"spec": {
			"group": "example.com", "scope": "Cluster", "names": {"plural": "widgets", "kind": "Widget"},
			"versions": [{"name": "v1", "served": true, "storage": true, "schema": {"openAPIV3Schema":
				{"type": "object", "properties": {"count": {"type": "integer"}, "data": {"type": "string"}}}}}]
		}
	}`
)

// An apiServer is Kubernetes' own, at its defaults, with widgets as its one custom resource.
type apiServer struct {
	dir, url, authority string
	args                []string
	client              *http.Client
	process             *cluster.Process
	// widgets is how many there are.
	widgets atomic.Int64
}

func (a *apiServer) widgetsURL() string { return a.url + "/apis/example.com/v1/widgets" }

// startAPIServer puts the widgets straight in the store, as the API server would have. Creating
// them through it would take minutes of its own CPU time.
func startAPIServer(ctx context.Context, s *stage) error {
	if err := fill(ctx, s.leader.client, s.Objects, widgetSize, func(i int) (string, string) {
		w := newWidget(i)
		w.Metadata.UID, w.Metadata.Created, w.Metadata.Generation = fmt.Sprintf("00000000-0000-4000-8000-%012d", i), time.Now().UTC().Format(time.RFC3339), 1
		text, _ := json.Marshal(w) // It has only strings and numbers.
		return "/registry/example.com/widgets/" + w.Metadata.Name, string(text)
	}); err != nil {
		return err
	}
	a, err := newAPIServer(s)
	if err != nil {
		return err
	}
	if err := a.launch(); err != nil {
		return err
	}
	s.kubernetes = a
	s.onClose(func() error { a.process.Kill(); return nil })
	a.widgets.Store(int64(s.Objects))
	if err := a.await(ctx, a.defineWidgets); err != nil {
		return err
	}
	return a.await(ctx, a.cacheIsFull)
}

func newAPIServer(s *stage) (*apiServer, error) {
	dir, err := s.makeDir(s.Dir)
	if err != nil {
		return nil, err
	}
	authority, err := certs.NewAuthority(dir)
	if err != nil {
		return nil, err
	}
	pair, err := authority.Issue("apiserver", "127.0.0.1")
	if err != nil {
		return nil, err
	}
	reserved, err := ports.Reserve(1)
	if err != nil {
		return nil, err
	}
	s.onClose(func() error { ports.Release(reserved); return nil })
	return &apiServer{
		dir: dir, url: "https://" + reserved[0].Addr(), authority: authority.CertFile,
		client: &http.Client{Transport: &http.Transport{TLSClientConfig: authority.Client(pair), ForceAttemptHTTP2: true}},
		args: []string{
			fmt.Sprint("--secure-port=", reserved[0].Number()), "--tls-cert-file=" + pair.CertFile, "--tls-private-key-file=" + pair.KeyFile,
			"--etcd-servers=" + strings.Join(s.urls, ","), "--etcd-prefix=/registry",
		},
	}, nil
}

func (a *apiServer) log() string { return filepath.Join(a.dir, "log") }

func (a *apiServer) launch() error {
	program, err := programs.APIServer()
	if err != nil {
		return err
	}
	process, err := cluster.Spawn(a.dir, a.log(), program, a.args...)
	if err == nil {
		a.process = process
	}
	return err
}

// await polls until try succeeds, or the API server ends.
func (a *apiServer) await(ctx context.Context, try func(context.Context) error) error {
	err := cluster.Poll(ctx, func(ctx context.Context) error {
		if a.process.Ended() {
			return nil
		}
		return try(ctx)
	})
	if a.process.Ended() {
		text, _ := os.ReadFile(a.log()) // Without a log there is only less to say.
		return fmt.Errorf("the API server has ended:\n%s", text[max(0, len(text)-2000):])
	}
	return err
}

// defineWidgets looks first, since an attempt that timed out may have worked.
func (a *apiServer) defineWidgets(ctx context.Context) error {
	definitions := a.url + "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"
	if callJSON(ctx, a.client, http.MethodGet, definitions+"/widgets.example.com", noBody, new(struct{})) == nil {
		return nil
	}
	return callJSON(ctx, a.client, http.MethodPost, definitions, new(json.RawMessage(widgetDefinition)), new(struct{}))
}

// cacheIsFull asks for a list that the API server serves only from its watch cache.
func (a *apiServer) cacheIsFull(ctx context.Context) error {
	list, err := a.list(ctx, "resourceVersion=0&fieldSelector=metadata.name="+widgetName(0))
	if err == nil && len(list.Items) != 1 {
		err = errors.New("the API server does not have the first widget")
	}
	return err
}

func (a *apiServer) list(ctx context.Context, query string) (list widgetList, err error) {
	err = callJSON(ctx, a.client, http.MethodGet, a.widgetsURL()+"?"+query, noBody, &list)
	return list, err
}
