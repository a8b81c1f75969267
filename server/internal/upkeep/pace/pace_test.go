package pace

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestTasksTogetherKeepToTheShare(t *testing.T) {
	for _, tasks := range []int{1, 3} {
		synctest.Test(t, func(t *testing.T) {
			const span, piece = 100 * time.Second, 300 * time.Microsecond
			ctx, cancel := context.WithTimeout(t.Context(), span)
			defer cancel()
			budget := Budget{Percent: 2}
			var pieces atomic.Int64
			var running sync.WaitGroup
			for range tasks {
				running.Go(func() {
					for pause := budget.Pacer(ctx); ctx.Err() == nil; pause() {
						time.Sleep(piece)
						pieces.Add(1)
					}
				})
			}
			running.Wait()
			if percent := 100 * float64(time.Duration(pieces.Load())*piece) / float64(span); percent < 1.9 || percent > 2.1 {
				t.Errorf("%d tasks worked %.2f%% of the time, want 2%%", tasks, percent)
			}
		})
	}
}
