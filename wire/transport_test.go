package wire

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quorate-db/quorate/prdt"
)

func withTLS() func(*TransportConfig) {
	server := httptest.NewTLSServer(nil) // for its certificate
	defer server.Close()
	dialer := tls.Dialer{Config: server.Client().Transport.(*http.Transport).TLSClientConfig}
	return func(c *TransportConfig) {
		c.Listeners[0] = tls.NewListener(c.Listeners[0], server.TLS)
		c.Dial = func(ctx context.Context, url string) (net.Conn, error) {
			return dialer.DialContext(ctx, "tcp", strings.TrimPrefix(url, "http://"))
		}
	}
}

func TestFramesArriveWholeAndInOrder(t *testing.T) {
	for name, adjust := range map[string]func(*TransportConfig){"plain": func(*TransportConfig) {}, "TLS": withTLS()} {
		t.Run(name, func(t *testing.T) {
			a, b := newNode(t, 1, adjust), newNode(t, 2, adjust)
			connect(a, b)
			random, source := rand.New(rand.NewPCG(1, 2)), rand.NewChaCha8([32]byte{})
			var want [][]byte
			for range 600 {
				frame := make([]byte, 1+random.IntN(1<<random.IntN(21)))
				_, _ = source.Read(frame)
				want = append(want, bytes.Clone(frame))
				a.Send(2, frame)
				b.Send(1, frame)
				clear(frame)
			}
			for _, n := range []*node{a, b} {
				if !slices.EqualFunc(n.awaitFrames(len(want)), want, bytes.Equal) {
					t.Errorf("member %v got other frames than were sent", n.self.ID)
				}
			}
		})
	}
}

func TestMembersThatDialAtOnceKeepOneConnection(t *testing.T) {
	for range 30 {
		a, b := newNode(t, 1), newNode(t, 2)
		// Neither handshake ends before both have begun.
		var admits atomic.Int32
		both := make(chan struct{})
		a.admit = func(Hello) error {
			if admits.Add(1) == 2 {
				close(both)
			}
			<-both
			return nil
		}
		connect(a, b)
		for i := range 5 {
			a.Send(2, []byte("ping"))
			b.awaitFrames(i + 1)
			b.Send(1, []byte("pong"))
			a.awaitFrames(i + 1)
		}
		if n, m := a.awaitConnects(1), b.awaitConnects(1); n != 1 || m != 1 {
			t.Fatalf("connected %d and %d times", n, m)
		}
		must(t, errors.Join(a.Close(), b.Close()))
	}
}

func TestOneKnownAddressIsEnough(t *testing.T) {
	for _, ids := range [][2]prdt.Member{{1, 2}, {2, 1}} {
		// A socket's path must be short, which t.TempDir's may not be.
		dir, err := os.MkdirTemp("", "wire")
		must(t, err)
		defer os.RemoveAll(dir)
		socket, err := net.Listen("unix", filepath.Join(dir, "peer"))
		must(t, err)
		dialer := newNode(t, ids[0])
		listener := newNode(t, ids[1], func(c *TransportConfig) { c.Listeners = append(c.Listeners, socket) })
		listener.self.URLs = []string{"unix://" + dir + "/absent", "unix://" + socket.Addr().String()}
		listener.join()
		dialer.join(listener)
		listener.awaitLink(dialer, true)
		listener.SetPeers(nil)
		listener.Send(ids[0], []byte("welcome"))
		dialer.awaitFrames(1)
	}
}

func TestClosedConnectionIsReportedAndRedialed(t *testing.T) {
	a, b := newNode(t, 1), newNode(t, 2)
	b.receive = func(prdt.Member, [][]byte) error { return errors.New("bad frame") }
	connect(a, b)
	for count := 2; count <= 4; count++ {
		a.Send(2, []byte("x"))
		a.awaitConnects(count)
		b.awaitConnects(count)
	}
	must(t, b.Close())
	a.awaitLink(b, false)

	moved := newNode(t, 2)
	moved.join()
	a.join(moved)
	a.awaitLink(moved, true)
}

func TestUnlistedMemberMustBeAdmittedAgain(t *testing.T) {
	a, b := newNode(t, 1), newNode(t, 2)
	var removed atomic.Bool
	a.admit = func(Hello) error {
		if removed.Load() {
			return refuse(Removed, "for good")
		}
		return nil
	}
	connect(a, b)
	removed.Store(true)
	a.SetPeers(nil)
	b.await("a refusal", func() bool {
		return len(b.refusals) > 0 && *b.refusals[0] == Refusal{Reason: Removed, Detail: "for good"}
	})
}

func TestMemberUnlistedDuringItsHandshakeGetsNoLink(t *testing.T) {
	for _, ids := range [][2]prdt.Member{{1, 2}, {2, 1}} {
		a, b := newNode(t, ids[0]), newNode(t, ids[1])
		var removed atomic.Bool
		a.admit = func(Hello) error {
			if removed.Swap(true) {
				return refuse(Removed, "for good")
			}
			a.SetPeers(nil)
			return nil
		}
		a.SetPeers([]Peer{{ID: b.self.ID}})
		a.Start()
		b.join(a)
		b.await("a refusal", func() bool { return len(b.refusals) > 0 })
		if connects := a.awaitConnects(0); connects != 0 {
			t.Errorf("member %v connected %d times with one that it had removed", a.self.ID, connects)
		}
	}
}

func TestSilenceClosesAConnection(t *testing.T) {
	a := newNode(t, 1, func(c *TransportConfig) { c.Timeout = 20 * time.Millisecond })
	a.join()
	_, err := io.Copy(io.Discard, a.impersonate(2, time.Hour))
	must(t, err)
	a.await("the end of the link", func() bool { return a.connects == 1 && !a.connected[2] })
}

func TestIdleLinkPingsAtThePaceItsPeerAsks(t *testing.T) {
	a := newNode(t, 1)
	a.join()
	conn := a.impersonate(2, 10*time.Millisecond)
	for range 5 {
		_, err := readFrame(idleReader{conn, time.Minute}, 0)
		must(t, err)
	}
}

func TestSendDropsWholeFramesForAPeerThatDoesNotRead(t *testing.T) {
	a := newNode(t, 1)
	a.join()
	conn := a.impersonate(2, time.Hour)
	a.awaitConnects(1)
	frame := make([]byte, 200<<10)
	var accepted uint32
	for ; a.logs.FilterMessageSnippet("dropping").Len() == 0; accepted++ {
		if int(accepted)*len(frame) > 4*maxQueueBytes {
			t.Fatal("the queue has no limit")
		}
		le.PutUint32(frame, accepted)
		a.Send(2, frame)
	}
	accepted--
	r := newFrameReader(idleReader{conn, time.Minute})
	for next := uint32(0); next <= accepted; {
		if next == accepted {
			le.PutUint32(frame, accepted)
			frame[4] = 1
			a.Send(2, frame)
		}
		frames, err := r.next()
		must(t, err)
		if got := frames[0]; le.Uint32(got) != next || len(got) != len(frame) || got[4] != frame[4] {
			t.Fatalf("frame %d is not what was sent", next)
		}
		next++
	}
}

func TestRefusalsTravelAndAreLoggedOnce(t *testing.T) {
	refusing := func(err error) func(Hello) error { return func(Hello) error { return err } }
	for name, c := range map[string]struct {
		listenerIs    Hello
		admit         func(Hello) error
		dialerRefuses bool
		want          RefusalReason
	}{
		"cluster":     {listenerIs: Hello{Cluster: 8, Member: 2, Folder: 1}, want: WrongCluster},
		"addressee":   {listenerIs: hello(3), want: WrongMember},
		"by listener": {listenerIs: hello(2), admit: refusing(refuse(Removed, "gone")), want: Removed},
		"by dialer":   {listenerIs: hello(2), admit: refusing(refuse(FolderChanged, "new")), dialerRefuses: true, want: FolderChanged},
		"plain error": {listenerIs: hello(2), admit: refusing(errors.New("disk \xff" + strings.Repeat("é", 20_000))), want: Unknown},
	} {
		t.Run(name, func(t *testing.T) {
			dialer, listener := newNode(t, 1), newNode(t, 2, func(config *TransportConfig) { config.Self = c.listenerIs })
			refuser, refused := listener, dialer
			if c.dialerRefuses {
				refuser, refused = dialer, listener
			}
			refuser.admit = c.admit
			listener.Start()
			dialer.join(listener)
			refused.await("refusals", func() bool { return len(refused.refusals) >= 3 })
			must(t, errors.Join(dialer.Close(), listener.Close()))
			if got := refused.refusals[0]; got.Reason != c.want || got.Detail == "" {
				t.Errorf("refused with %v", got)
			}
			if dialer.connects+listener.connects+len(refuser.refusals) != 0 || refused.logs.Len() != 1 {
				t.Errorf("connected, or did not log once: %v", refused.logs.All())
			}
		})
	}
}

func TestStrayConnectionsHarmNothing(t *testing.T) {
	a, b := newNode(t, 1), newNode(t, 2)
	connect(a, b)
	start := le.AppendUint32([]byte(magic), protocolVersion)
	for _, stray := range []string{
		"GET /version HTTP/1.1\r\nHost: x\r\n\r\n",
		string(le.AppendUint32(start, 1<<31)),
		string(appendFrame(start, []byte{0xff})),
		string(appendFrame(start, nil)), // a stranger that asks for frames
	} {
		conn := a.dialRaw()
		_, err := io.WriteString(conn, stray)
		must(t, err)
		if _, err := io.Copy(io.Discard, idleReader{conn, time.Minute}); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%q was not turned away", stray)
		}
	}
	a.dialRaw() // says nothing, and must not hold up Close

	conn := a.dialRaw()
	must(t, greeting{Hello: hello(3), version: protocolVersion + 1, addressee: 1}.write(conn))
	if reply, err := readGreeting(conn); err != nil || reply.refusal == nil || reply.refusal.Reason != WrongVersion {
		t.Errorf("a newer version got %+v, %v", reply, err)
	}
	b.Send(1, []byte("still here"))
	if a.awaitFrames(1); a.awaitConnects(1) != 1 {
		t.Error("a stray connection became a link, or broke one")
	}
}

func TestSecureURLIsNeverDialedInTheClear(t *testing.T) {
	a := newNode(t, 1)
	if _, err := dialPlain(t.Context(), strings.Replace(a.self.URLs[0], "http", "https", 1)); err == nil {
		t.Error("dialed")
	}
}

func BenchmarkRoundTrip(b *testing.B) {
	x, y := newNode(b, 1), newNode(b, 2)
	replies := make(chan struct{}, 1)
	x.receive = func(prdt.Member, [][]byte) error { replies <- struct{}{}; return nil }
	y.receive = func(from prdt.Member, frames [][]byte) error { y.Send(from, frames[0][:32]); return nil }
	connect(x, y)
	frame := make([]byte, 1024)
	b.ReportAllocs()
	for b.Loop() {
		x.Send(2, frame)
		<-replies
	}
}
