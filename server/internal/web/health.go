package web

import (
	"context"
	"net/http"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/rpc"
)

// Log is what a health check needs of the log.
type Log interface {
	Leadership() consensus.Leadership
	Barrier(context.Context) error
}

// Health answers /health: whether this member can serve a linearizable read or, with
// ?serializable=true, any read.
type Health struct {
	Log Log
	// Ready is closed once the member serves clients.
	Ready <-chan struct{}
}

func (h Health) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	type answer struct {
		Health string `json:"health"`
		Reason string `json:"reason"`
	}
	if reason := h.fault(r.Context(), r.URL.Query().Get("serializable") == "true"); reason != "" {
		writeJSON(w, http.StatusServiceUnavailable, answer{"false", reason})
		return
	}
	writeJSON(w, http.StatusOK, answer{Health: "true"})
}

// fault gives the reasons in etcd's words, which probes match on.
func (h Health) fault(ctx context.Context, serializable bool) string {
	if !serializable && h.Log.Leadership().Leader == 0 {
		return "RAFT NO LEADER"
	}
	select {
	case <-h.Ready:
	default:
		return "RANGE ERROR:the member has not caught up yet"
	}
	if !serializable {
		if err := h.Log.Barrier(ctx); err != nil {
			return "RANGE ERROR:" + rpctypes.ErrorDesc(rpc.Error(err))
		}
	}
	return ""
}
