package harness

import (
	"context"
	"flag"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// Patience bounds every wait. It is far beyond what a loaded machine needs,
// because it is there to end a hang and not to judge speed.
const Patience = 2 * time.Minute

// Main is the TestMain of a package of cluster tests. They spend most of their
// time waiting for timers, so more of them run at once than go test would allow.
func Main(m *testing.M) {
	_ = flag.Set("test.parallel", strconv.Itoa(max(4, runtime.GOMAXPROCS(0))))
	m.Run()
}

// SubjectIsEtcd reports whether the tests are being checked against real etcd.
func SubjectIsEtcd() bool { return os.Getenv("QUORATE_TEST_SUBJECT") == "etcd" }

// QuorateOnly skips the test when the subject is etcd, for the given reason.
func QuorateOnly(t testing.TB, reason string) {
	t.Helper()
	if SubjectIsEtcd() {
		t.Skip("not for etcd: " + reason)
	}
}

// Subject returns the path of the server under test.
func Subject(t testing.TB) string {
	t.Helper()
	if SubjectIsEtcd() {
		return Must(programs.Etcd())(t)
	}
	return Must(programs.Quorate())(t)
}

// Must fails the test if a call failed, and else gives its value:
//
//	resp := harness.Must(client.Get(ctx, "a"))(t)
func Must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		Check(t, err)
		return value
	}
}

// Check fails the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantStatus marks the test as failed unless err has exactly this gRPC code and message.
func WantStatus(t testing.TB, err error, code codes.Code, message string) {
	t.Helper()
	if got := status.Convert(err); got.Code() != code || got.Message() != message {
		t.Errorf("got %v %q, want %v %q", got.Code(), got.Message(), code, message)
	}
}

// Context returns a context that ends with the test, or after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits until try returns nil, and fails the test after Patience.
func Eventually(t testing.TB, what string, try func(context.Context) error) {
	t.Helper()
	if err := cluster.Poll(Context(t), try); err != nil {
		t.Fatalf("waiting until %s: %v", what, err)
	}
}

// Seed returns a fresh seed, or the one in QUORATE_TEST_SEED, and logs it.
func Seed(t testing.TB) uint64 {
	t.Helper()
	seed := rand.Uint64()
	if text := os.Getenv("QUORATE_TEST_SEED"); text != "" {
		seed = Must(strconv.ParseUint(text, 10, 64))(t)
	}
	t.Logf("replay with QUORATE_TEST_SEED=%d", seed)
	return seed
}
