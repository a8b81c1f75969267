package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/rpc"
)

// Log is what a health check needs of the log.
type Log interface {
	Leadership() consensus.Leadership
	Barrier(context.Context) error
}

// Tally counts the outcomes of probes.
type Tally interface {
	Health(ok bool)
	Check(probe, name string, ok bool)
}

// Health answers /health, /livez and /readyz, in etcd's words, which probes match on.
type Health struct {
	Log Log
	// Ready is closed once the member serves clients.
	Ready <-chan struct{}
	// ReadStore reads from this member's store, however old that is.
	ReadStore func(context.Context) error
	Alarms    func() []*pb.AlarmMember
	Learner   func() bool
	Tally     Tally
}

// check is one part of /livez or /readyz.
type check struct {
	name string
	run  func(context.Context) error
}

// Register adds the routes.
func (h Health) Register(mux *http.ServeMux) {
	mux.HandleFunc("GET /health", h.health)
	// A member that waits for a quorum is alive: to restart it would not help.
	h.register(mux, "livez", check{"serializable_read", h.ReadStore})
	h.register(mux, "readyz",
		check{"data_corruption", h.notCorrupt}, check{"serializable_read", h.serializableRead},
		check{"linearizable_read", h.linearizableRead}, check{"non_learner", h.notLearner})
}

func (h Health) register(mux *http.ServeMux, probe string, checks ...check) {
	mux.HandleFunc("GET /"+probe, func(w http.ResponseWriter, r *http.Request) {
		excluded := func(c check) bool { return slices.Contains(r.URL.Query()["exclude"], c.name) }
		h.probe(w, r, probe, slices.DeleteFunc(slices.Clone(checks), excluded)...)
	})
	for _, c := range checks {
		mux.HandleFunc("GET /"+probe+"/"+c.name, func(w http.ResponseWriter, r *http.Request) { h.probe(w, r, probe, c) })
	}
}

func (h Health) probe(w http.ResponseWriter, r *http.Request, probe string, checks ...check) {
	var report strings.Builder
	failed := false
	for _, c := range checks {
		err := c.run(r.Context())
		if h.Tally.Check(probe, c.name, err == nil); err == nil {
			fmt.Fprintf(&report, "[+]%s ok\n", c.name)
			continue
		}
		failed = true
		fmt.Fprintf(&report, "[-]%s failed: %v\n", c.name, err)
	}
	if failed {
		http.Error(w, report.String(), http.StatusServiceUnavailable)
		return
	}
	if !r.URL.Query().Has("verbose") {
		report.Reset()
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	fmt.Fprintf(w, "%sok\n", &report)
}

func (h Health) health(w http.ResponseWriter, r *http.Request) {
	type answer struct {
		Health string `json:"health"`
		Reason string `json:"reason"`
	}
	reason := h.fault(r)
	if h.Tally.Health(reason == ""); reason != "" {
		writeJSON(w, http.StatusServiceUnavailable, answer{"false", reason})
		return
	}
	writeJSON(w, http.StatusOK, answer{Health: "true"})
}

func (h Health) fault(r *http.Request) string {
	query := r.URL.Query()
	for _, alarm := range h.Alarms() {
		if name := alarm.Alarm.String(); !slices.Contains(query["exclude"], name) {
			return "ALARM " + name
		}
	}
	// Liveness probes from before /livez ask with serializable=true.
	read := h.ReadStore
	if query.Get("serializable") != "true" {
		if h.Log.Leadership().Leader == 0 {
			return "RAFT NO LEADER"
		}
		read = h.linearizableRead
	}
	if err := read(r.Context()); err != nil {
		return "RANGE ERROR:" + err.Error()
	}
	return ""
}

func (h Health) serializableRead(ctx context.Context) error {
	select {
	case <-h.Ready:
		return h.ReadStore(ctx)
	default:
		return errors.New("the member has not caught up yet")
	}
}

func (h Health) linearizableRead(ctx context.Context) error {
	if err := h.serializableRead(ctx); err != nil {
		return err
	}
	if err := h.Log.Barrier(ctx); err != nil {
		return errors.New(rpctypes.ErrorDesc(rpc.Error(err)))
	}
	return nil
}

func (h Health) notCorrupt(context.Context) error {
	if slices.ContainsFunc(h.Alarms(), func(a *pb.AlarmMember) bool { return a.Alarm == pb.AlarmType_CORRUPT }) {
		return errors.New("alarm activated: CORRUPT")
	}
	return nil
}

func (h Health) notLearner(context.Context) error {
	if h.Learner() {
		return errors.New("not supported for learner")
	}
	return nil
}
