package repairs

import (
	"context"
	"iter"
	"maps"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/replica"
	"github.com/quorate-db/quorate/server/internal/upkeep/pace"
	"github.com/quorate-db/quorate/wire"
)

const (
	maxCauseBytes = 512
	reportPause   = time.Second
)

// kinds has the names that the log, the metrics and the status use.
var kinds = map[commandpb.Repair_Kind]string{
	commandpb.Repair_KIND_STORE:    "damaged-store",
	commandpb.Repair_KIND_DIVERGED: "diverged-store",
	commandpb.Repair_KIND_JOURNAL:  "damaged-journal",
	commandpb.Repair_KIND_FOLDER:   "damaged-file",
}

// Kinds gives each kind of repair with its name.
func Kinds() iter.Seq2[commandpb.Repair_Kind, string] { return maps.All(kinds) }

// Name returns the name of a kind.
func Name(kind commandpb.Repair_Kind) string { return kinds[kind] }

// Reporter reports the repairs of one member.
type Reporter struct {
	Log    *replica.Replica
	Logger *zap.Logger
}

// Report logs a repair of damage that was found at a time. It then waits until the record has it,
// unless ctx ends, or the cluster is below the level that has a record.
func (r Reporter) Report(ctx context.Context, kind commandpb.Repair_Kind, found time.Time, cause string) {
	r.Logger.Warn("repaired this member's data", zap.String("kind", Name(kind)), zap.String("cause", cause))
	repair := &commandpb.Repair{
		Member: uint64(r.Log.ID()), Kind: kind, UnixMilli: found.UnixMilli(), Cause: strings.ToValidUTF8(cause[:min(len(cause), maxCauseBytes)], "?"),
	}
	for r.Log.Status().Membership.Level >= wire.RepairLevel {
		if _, err := r.Log.Propose(ctx, commandpb.Kind_KIND_REPAIR, repair); err == nil || !pace.Sleep(ctx, reportPause) {
			return
		}
	}
}
