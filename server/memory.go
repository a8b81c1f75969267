package server

import (
	"runtime/debug"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/server/internal/memory"
	"github.com/quorate-db/quorate/server/internal/rpc"
)

// LimitMemory has Go's collector keep the process under its cgroup's memory limit, unless
// GOMEMLIMIT is set. That is for a program to decide, so Start does not do it.
func LimitMemory() {
	limit, _ := memory.OfProcess() // A member logs the error.
	debug.SetMemoryLimit(limit.Soft())
}

// shareMemory comes before anything that has a budget.
func (m *member) shareMemory() {
	limit, err := memory.OfProcess()
	if err != nil {
		m.log.Warn("cannot read the cgroup's memory limit; if there is one, set GOMEMLIMIT below it", zap.Error(err))
	}
	m.budgets = memory.Share(limit, m.cfg, int64(rpc.MaxMessageBytes(m.cfg.MaxRequestBytes)))
	if limit.Bytes() != memory.None {
		m.log.Info("keeping under a memory limit",
			zap.Int64("limit-bytes", limit.Bytes()), zap.Int64("go-limit-bytes", limit.Soft()), zap.Reflect("budgets", m.budgets))
	}
	m.memory = memory.NewMonitor(limit, m.log)
	m.spawn(m.memory.Run)
}
