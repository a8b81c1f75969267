package server

import (
	"context"
	"io"

	"github.com/quorate-db/quorate/server/internal/bootstrap"
)

// Restoration says from which snapshot a data folder is to be made, and for which member.
type Restoration = bootstrap.Restoration

// Restore makes the data folder of one member of a new cluster from a snapshot of etcd or
// quorate, and reports its progress to w. If it fails, the folder is as it was.
func Restore(ctx context.Context, r Restoration, w io.Writer) error {
	return bootstrap.Restore(ctx, r, w)
}
