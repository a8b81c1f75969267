package backup

import (
	"context"
	"time"
)

// Progress is told of each step of long work when it begins, and every few seconds after.
type Progress func(step string, percent int)

const progressEvery = 2 * time.Second

// meter follows one step.
type meter struct {
	ctx    context.Context
	report Progress
	step   string
	total  int64
	told   time.Time
}

func (p Progress) begin(ctx context.Context, step string, total int64) *meter {
	p(step, 0)
	return &meter{ctx, p, step, max(1, total), time.Now()}
}

// reach returns an error once the work should stop.
func (m *meter) reach(done int64) error {
	if time.Since(m.told) >= progressEvery {
		m.report(m.step, int(min(100, 100*done/m.total)))
		m.told = time.Now()
	}
	return context.Cause(m.ctx)
}
