package server

import (
	"context"
	"errors"

	"github.com/quorate-db/quorate/server/internal/probe"
)

// CheckHealth returns nil if the member that runs on this machine with these settings has caught
// up, reaches a quorum and knows of no corruption. The member may be another process.
func CheckHealth(ctx context.Context, cfg Config) error {
	if cfg.settings == nil {
		return errors.New("the Config does not come from ParseConfig")
	}
	return probe.Ready(ctx, cfg.settings)
}
