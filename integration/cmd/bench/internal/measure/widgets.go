package measure

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/quorate-db/quorate/integration/internal/programs"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

// widgetSize is about the bytes of a widget as JSON.
const widgetSize = 2048

// A widget is an object of the API server's custom resource.
type widget struct {
	APIVersion string `json:"apiVersion"`
	Kind       string `json:"kind"`
	Metadata   struct {
		Name       string `json:"name"`
		UID        string `json:"uid,omitempty"`
		Created    string `json:"creationTimestamp,omitempty"`
		Generation int    `json:"generation,omitempty"`
		Version    string `json:"resourceVersion,omitempty"`
	} `json:"metadata"`
	Count int    `json:"count"`
	Data  []byte `json:"data"`
}

type widgetList struct {
	Metadata struct{ Continue string }
	Items    []widget
}

var noBody *struct{}

// widgetName scatters the names, so that widgets are not written in their order.
func widgetName(i int) string { return fmt.Sprintf("w%016x", scatter(i)) }

func newWidget(i int) *widget {
	const otherFields = 200
	w := &widget{APIVersion: "example.com/v1", Kind: "Widget", Data: []byte(workload.Value((widgetSize - otherFields) * 3 / 4))}
	w.Metadata.Name = widgetName(i)
	return w
}

// restartAPIServer lasts from kill -9 until the API server has read all widgets from the store.
func restartAPIServer(ctx context.Context, s *stage) error {
	if s.Clients != 1 {
		return fmt.Errorf("one API server cannot start %d times at once", s.Clients)
	}
	return s.drive(ctx, func(ctx context.Context, _ int) error {
		a := s.kubernetes
		a.process.Kill()
		if err := a.launch(); err != nil {
			return err
		}
		return a.await(ctx, a.cacheIsFull)
	})
}

func createObjects(ctx context.Context, s *stage) error {
	a := s.kubernetes
	return s.drive(ctx, func(ctx context.Context, _ int) error {
		return callJSON(ctx, a.client, http.MethodPost, a.widgetsURL(), newWidget(int(a.widgets.Add(1)-1)), new(widget))
	})
}

// updateObjects has each client replace a widget of its own, at the version that it last saw.
func updateObjects(ctx context.Context, s *stage) error {
	a, widgets := s.kubernetes, make([]widget, s.Clients)
	if err := s.eachClient(ctx, func(ctx context.Context, i int) error {
		return callJSON(ctx, a.client, http.MethodGet, a.widgetsURL()+"/"+widgetName(i), noBody, &widgets[i])
	}); err != nil {
		return err
	}
	return s.drive(ctx, func(ctx context.Context, client int) error {
		w := &widgets[client]
		old := w.Metadata.Version
		w.Count++
		err := callJSON(ctx, a.client, http.MethodPut, a.widgetsURL()+"/"+w.Metadata.Name, w, w)
		if err == nil && w.Metadata.Version == old {
			err = fmt.Errorf("the update of %s wrote nothing", w.Metadata.Name)
		}
		return err
	})
}

// listObjects reads all widgets in pages, as kubectl does.
func listObjects(ctx context.Context, s *stage) error {
	return s.drive(ctx, func(ctx context.Context, _ int) error {
		var found int64
		for next := ""; ; {
			page, err := s.kubernetes.list(ctx, fmt.Sprintf("limit=%d&continue=%s", PageKeys, url.QueryEscape(next)))
			if err != nil {
				return err
			}
			found += int64(len(page.Items))
			if next = page.Metadata.Continue; next != "" {
				continue
			}
			if want := s.kubernetes.widgets.Load(); found != want {
				return fmt.Errorf("a list has %d widgets, want %d", found, want)
			}
			return nil
		}
	})
}

// fillInformers starts client-go's informer, and waits until it has all widgets.
func fillInformers(ctx context.Context, s *stage) error {
	program, err := programs.Informer()
	if err != nil {
		return err
	}
	a := s.kubernetes
	return s.drive(ctx, func(ctx context.Context, _ int) error {
		out, err := output(ctx, program, "--server="+a.url, "--cacert="+a.authority, "--resource="+widgetResource, "--count")
		if found, want := strings.TrimSpace(out), fmt.Sprint(a.widgets.Load()); err == nil && found != want {
			err = fmt.Errorf("an informer has %s widgets, want %s", found, want)
		}
		return err
	})
}
