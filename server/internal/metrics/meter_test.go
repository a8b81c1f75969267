package metrics

import (
	"context"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/server/internal/config"
)

func handlerThatGives(err error) grpc.MethodHandler {
	return func(any, context.Context, func(any) error, grpc.UnaryServerInterceptor) (any, error) { return nil, err }
}

func TestCountingACallAllocatesNothing(t *testing.T) {
	m := New(&config.Monitoring{ExtensiveMetrics: true, SlowRequest: time.Hour, SlowApply: time.Hour}, zap.NewNop())
	put := m.calls.add(unary, "KV", "Put")
	handle, ctx := registrar{Meter: m}.countUnary(put, handlerThatGives(nil)), t.Context()
	allocations := testing.AllocsPerRun(99, func() {
		_, _ = handle(nil, ctx, nil, nil)
		m.Synced(time.Millisecond, 100)
		m.Applied(time.Millisecond, 1)
	})
	if allocations != 0 || put.handled[codes.OK].Load() != 100 {
		t.Errorf("%v allocations, %d calls", allocations, put.handled[codes.OK].Load())
	}
}

func TestOnlyWhatIsSlowIsLogged(t *testing.T) {
	core, lines := observer.New(zap.WarnLevel)
	m := New(&config.Monitoring{SlowRequest: -1, SlowApply: time.Second}, zap.New(core))
	m.Synced(slowSync, 1)
	m.Applied(time.Second, 1)
	lock := m.calls.add(unary, "v3lockpb.Lock", "Lock")
	_, _ = registrar{Meter: m}.countUnary(lock, handlerThatGives(status.Error(99, "odd")))(nil, t.Context(), nil, nil)
	if lines.Len() != 0 || lock.handled[codes.Unknown].Load() != 1 {
		t.Errorf("logged %v", lines.All())
	}
	m.Synced(slowSync+1, 1)
	if lines.FilterMessage("slow fdatasync").Len() != 1 {
		t.Errorf("logged %v", lines.All())
	}
}
