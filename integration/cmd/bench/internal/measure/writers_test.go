package measure

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheGapIsTheOutageWhateverBecomesOfItsWrites(t *testing.T) {
	const fault, outage = time.Second, 3 * time.Second
	for name, loses := range map[string]bool{"a server that loses them": true, "a server that holds them": false} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			w := startWriters(t.Context(), 20, func(ctx context.Context) error {
				switch since := time.Since(began); {
				case since < fault || since >= fault+outage:
					return sleep(ctx, time.Millisecond)
				case loses:
					return sleep(ctx, time.Hour)
				default:
					return sleep(ctx, fault+outage-since)
				}
			})
			time.Sleep(fault + time.Millisecond)
			w.struck.Store(true)
			<-w.recovered
			time.Sleep(time.Second)
			w.stop()
			if gap := longestGap(w.successes, fault); gap < outage || gap > outage+2*patience || (w.failed > 0) != loses {
				t.Errorf("%s for %v gave a gap of %v and %d failures", name, outage, gap, w.failed)
			}
		})
	}
}
