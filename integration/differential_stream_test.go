package integration

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/differential"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// deafToDeletions loses every watch event that tells of a deletion.
type deafToDeletions struct {
	grpc.ClientConnInterface
	grpc.ClientStream
}

func (d deafToDeletions) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, options ...grpc.CallOption) (_ grpc.ClientStream, err error) {
	d.ClientStream, err = d.ClientConnInterface.NewStream(ctx, desc, method, options...)
	return d, err
}

func (d deafToDeletions) RecvMsg(m any) error {
	err := d.ClientStream.RecvMsg(m)
	if r, ok := m.(*pb.WatchResponse); ok {
		r.Events = slices.DeleteFunc(r.Events, func(e *mvccpb.Event) bool { return e.Type == mvccpb.Event_DELETE })
	}
	return err
}

// misspelling stands before a gateway, and gives one field its other valid name.
func misspelling(t *testing.T, gateway string) string {
	proxy := httputil.NewSingleHostReverseProxy(harness.Must(url.Parse(gateway))(t))
	proxy.ModifyResponse = func(r *http.Response) error {
		body, err := io.ReadAll(r.Body)
		r.Body.Close()
		r.Header.Del("Content-Length")
		r.Body = io.NopCloser(bytes.NewReader(bytes.ReplaceAll(body, []byte("mod_revision"), []byte("modRevision"))))
		return err
	}
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	return server.URL
}

func TestDifferentialTestFindsFaultsInEventsAndJSON(t *testing.T) {
	t.Parallel()
	for step, plant := range map[string]func(*testing.T, *differential.Server){
		"Watch": func(_ *testing.T, s *differential.Server) { s.Conn = deafToDeletions{ClientConnInterface: s.Conn} },
		"JSON":  func(t *testing.T, s *differential.Server) { s.URL = misspelling(t, s.URL) },
	} {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			faulty := oracle(t)
			plant(t, &faulty)
			_, err := differential.Compare(harness.Context(t), oracle(t), faulty, 1, 2000)
			if d, ok := errors.AsType[*differential.Difference](err); !ok || !strings.HasPrefix(d.Step.Name, step) {
				t.Errorf("want a difference in a %s step, got: %v", step, err)
			}
		})
	}
}
