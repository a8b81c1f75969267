package transport

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
)

func randomText(random *rand.Rand) string {
	letters := make([]byte, random.IntN(1<<random.IntN(22)))
	for i := range letters {
		letters[i] = byte('A' + (i+len(letters))%23)
	}
	return string(letters)
}

func TestMessagesOfAllSizesArriveWholeAndInOrder(t *testing.T) {
	for name, option := range map[string]grpc.DialOption{
		"windows that grow": grpc.EmptyDialOption{},
		"small windows":     grpc.WithStaticStreamWindowSize(initialWindow + 1),
		"compressed":        grpc.WithDefaultCallOptions(grpc.UseCompressor(gzip.Name)),
	} {
		t.Run(name, func(t *testing.T) {
			withServer(t, nil, func(f *fixture) {
				client, ctx := f.client(option), f.t.Context()
				var callers sync.WaitGroup
				for seed := range uint64(4) {
					callers.Go(func() {
						for random, n := rand.New(rand.NewPCG(seed, 0)), 0; n < 30; n++ {
							request := randomText(random)
							if got, err := ask(ctx, client, []string{echo, quickEcho}[n%2], request); got != request || err != nil {
								f.t.Errorf("%d bytes came back as %d: %v", len(request), len(got), err)
							}
						}
					})
					stream := openChat(ctx, client)
					callers.Go(func() {
						for random, n := rand.New(rand.NewPCG(seed, 1)), 0; n < 40; n++ {
							_ = stream.SendMsg(&text{Value: []byte(randomText(random))})
						}
						_ = stream.CloseSend()
					})
					callers.Go(func() {
						for random, n := rand.New(rand.NewPCG(seed, 1)), 0; n < 40; n++ {
							var got text
							if err := stream.RecvMsg(&got); string(got.Value) != randomText(random) || err != nil {
								f.t.Errorf("message %d of a stream differs: %v", n, err)
							}
						}
						if err := stream.RecvMsg(&text{}); !errors.Is(err, io.EOF) {
							f.t.Errorf("the stream ended with %v", err)
						}
					})
				}
				if got, err := ask(ctx, client, echo, "large"); got != string(make([]byte, largeAnswer)) {
					f.t.Errorf("an answer in pieces has %d bytes: %v", len(got), err)
				}
				callers.Wait()
			})
		})
	}
}

func TestErrorsReachTheClient(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		plain, packing := f.client(), f.client(grpc.WithDefaultCallOptions(grpc.UseCompressor(gzip.Name)))
		for _, c := range []struct {
			client          *grpc.ClientConn
			method, request string
			code            codes.Code
			message         string
		}{
			{plain, echo, "fail 100% naïve\n\xff", codes.NotFound, "100% naïve\n\uFFFD"},
			{plain, chat, "fail " + strings.Repeat("%\xff", 1<<14), codes.NotFound, strings.Repeat("%\uFFFD", maxStatusBytes/2)},
			{plain, "/test/None", "", codes.Unimplemented, "/test/None"},
			{plain, echo, string(make([]byte, maxMessage)), codes.ResourceExhausted, "grpc: received message larger than max (3145733 vs. 3145728)"},
			{plain, chat, string(make([]byte, maxMessage)), codes.ResourceExhausted, "grpc: received message larger than max (3145733 vs. 3145728)"},
			{packing, echo, string(make([]byte, maxMessage)), codes.ResourceExhausted, "grpc: received message after decompression larger than max 3145728"},
			{plain, echo, "", codes.OK, ""},
		} {
			_, err := ask(f.t.Context(), c.client, c.method, c.request)
			if got := status.Convert(err); got.Code() != c.code || got.Message() != c.message {
				f.t.Errorf("%s %.20q: got %.200v", c.method, c.request, err)
			}
		}
	})
}

func TestUnknownFieldsAreDropped(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		var got text
		if err := f.client().Invoke(f.t.Context(), echo, &durationpb.Duration{Nanos: 1}, &got); err != nil || proto.Size(&got) != 0 {
			f.t.Errorf("got %v, %v", &got, err)
		}
	})
}

func TestEachCallHasItsOwnMetadata(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		client := f.client()
		for _, token := range strings.Fields("a a b a c d e f a b " + strings.Repeat("g", 3*frameBytes) + " a") {
			if got, err := ask(metadata.AppendToOutgoingContext(f.t.Context(), "token", token), client, echo, "header token"); got != token {
				f.t.Errorf("%.9s came as %.9s: %v", token, got, err)
			}
		}
	})
}

func TestAHandlerLearnsThatItsClientHasLeft(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		for _, method := range []string{echo, quickEcho, chat} {
			ctx, cancel := context.WithCancel(f.t.Context())
			client := f.client()
			for _, leave := range []func(){cancel, func() { client.Close() }} {
				go ask(ctx, client, method, "wait") //nolint:errcheck // It is abandoned.
				synctest.Wait()
				before := f.waiting.Load()
				leave()
				if synctest.Wait(); before != 1 || f.waiting.Load() != 0 {
					f.t.Errorf("%s: %d handlers waited, and %d still do", method, before, f.waiting.Load())
				}
				ctx = f.t.Context()
			}
		}
	})
}

func TestAQuickCallThatWaitsHoldsUpNoOther(t *testing.T) {
	// The first asks its context, the second is not quick, and the third is taken for quick.
	for slow, delay := range map[string]time.Duration{"wait": 0, "block": 0, "hang": 2 * loanPatience} {
		withServer(t, nil, func(f *fixture) {
			client, began := f.client(), time.Now()
			var callers sync.WaitGroup
			for _, request := range []string{slow, "now"} {
				callers.Go(func() {
					if got, err := ask(f.t.Context(), client, quickEcho, request); got != request || time.Since(began) != delay {
						f.t.Errorf("%s beside %s: got %q, %v, after %v", request, slow, got, err, time.Since(began))
					}
					if request == "now" {
						close(f.proceed)
					}
				})
				synctest.Wait()
			}
			callers.Wait()
		})
	}
}

func TestAStreamThatIsNotReadHoldsLittleAndHoldsUpNoOther(t *testing.T) {
	withServer(t, nil, func(f *fixture) {
		client := f.client(grpc.WithStaticStreamWindowSize(initialWindow + 1))
		stream := openChat(f.t.Context(), client)
		var sent atomic.Int64
		go func() {
			for stream.SendMsg(&text{Value: make([]byte, 1000)}) == nil {
				sent.Add(1000)
			}
		}()
		if synctest.Wait(); sent.Load() > 2*streamWindow {
			f.t.Errorf("the client could send %d bytes", sent.Load())
		}
		if got, err := ask(f.t.Context(), client, echo, "other"); got != "other" {
			f.t.Errorf("got %q, %v", got, err)
		}
		for range 5000 {
			if err := stream.RecvMsg(&text{}); err != nil {
				f.t.Fatal(err)
			}
		}
	})
}

func TestAShutdownLetsCallsFinishForAWhile(t *testing.T) {
	for wait, want := range map[time.Duration]codes.Code{time.Second: codes.OK, time.Minute: codes.Unavailable} {
		withServer(t, nil, func(f *fixture) {
			client, stopped := f.client(), make(chan struct{})
			defer time.AfterFunc(wait, func() { close(f.proceed) }).Stop()
			time.AfterFunc(time.Millisecond, func() { f.stop(10 * time.Second); close(stopped) })
			began := time.Now()
			_, err := ask(f.t.Context(), client, echo, "wait")
			if <-stopped; status.Code(err) != want || f.waiting.Load() != 0 || time.Since(began) > wait+time.Millisecond {
				f.t.Errorf("a call of %v got %v, and the server stopped after %v", wait, err, time.Since(began))
			}
		})
	}
}
