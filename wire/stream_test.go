package wire

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
)

// opened returns a stream to a member that serves as given.
func opened(ctx context.Context, t *testing.T, serve func(Hello, string, io.ReadWriter) error) (io.ReadWriteCloser, *node) {
	client, server := newNode(t, 1), newNode(t, 2)
	server.serve = serve
	server.join()
	client.join(server)
	s, err := client.Open(ctx, 2, "topic")
	must(t, err)
	return s, server
}

func TestStreamCarriesBytesBothWays(t *testing.T) {
	sent := make([]byte, 3*maxChunkBytes+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	s, _ := opened(t.Context(), t, func(from Hello, topic string, conn io.ReadWriter) error {
		if from != hello(1) || topic != "topic" {
			return fmt.Errorf("%v asks for %s", from, topic)
		}
		request := make([]byte, len(sent))
		if _, err := io.ReadFull(conn, request); err != nil {
			return err
		}
		_, err := conn.Write(request)
		return err
	})
	defer s.Close()
	_, err := s.Write(append(sent, "never read"...))
	must(t, err)
	if got, err := io.ReadAll(s); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d bytes, %v", len(got), err)
	}
}

func TestFailureOfServeIsNotAnEnd(t *testing.T) {
	for _, failure := range []error{errors.New("store is damaged"), io.EOF, refuse(Removed, "gone")} {
		s, _ := opened(t.Context(), t, func(_ Hello, _ string, conn io.ReadWriter) error {
			_, _ = io.WriteString(conn, "half")
			return failure
		})
		got, err := io.ReadAll(s)
		if string(got) != "half" || err == nil || errors.Is(err, io.EOF) || !strings.Contains(err.Error(), failure.Error()) {
			t.Errorf("%v: read %q, %v", failure, got, err)
		}
		if asRefusal(err).Reason != asRefusal(failure).Reason {
			t.Errorf("%v lost its reason", failure)
		}
		s.Close()
	}
}

func TestBrokenStreamIsNotAnEndForEitherSide(t *testing.T) {
	for _, how := range []string{"server stops", "context ends", "client closes"} {
		t.Run(how, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			served := make(chan error, 1)
			s, server := opened(ctx, t, func(_ Hello, _ string, conn io.ReadWriter) error {
				_, _ = io.WriteString(conn, "x")
				_, err := io.ReadAll(conn)
				served <- err
				return err
			})
			_, err := s.Read(make([]byte, 1))
			must(t, err)
			map[string]func(){"server stops": func() { server.Close() }, "context ends": cancel, "client closes": func() { s.Close() }}[how]()
			_, err = io.ReadAll(s)
			for _, err := range []error{err, <-served} {
				if err == nil || errors.Is(err, io.EOF) {
					t.Errorf("read as a clean end: %v", err)
				}
			}
		})
	}
}

func TestRefusedMemberIsNotServed(t *testing.T) {
	client, server := newNode(t, 1), newNode(t, 2)
	server.admit = func(Hello) error { return refuse(Removed, "gone") }
	server.join()
	client.SetPeers([]Peer{server.self})
	if _, err := client.Open(t.Context(), 2, "snapshot"); err == nil || asRefusal(err).Reason != Removed {
		t.Error(err)
	}
	if _, err := client.Open(t.Context(), 3, "snapshot"); err == nil {
		t.Error("opened a stream to a member with no URL")
	}
}

func TestStrangerMayAsk(t *testing.T) {
	n := newNode(t, 1)
	n.admit = func(Hello) error { return errors.New("a stranger has no identity to admit") }
	n.serve = func(from Hello, topic string, conn io.ReadWriter) (err error) {
		for topic == "endless" && err == nil {
			_, err = conn.Write(make([]byte, 1<<20))
		}
		_, err = fmt.Fprint(conn, from == Hello{}, topic)
		return err
	}
	n.join()
	if answer, err := Ask(t.Context(), nil, n.self.URLs[0], " members"); string(answer) != "true members" || err != nil {
		t.Errorf("%q, %v", answer, err)
	}
	if _, err := Ask(t.Context(), nil, n.self.URLs[0], "endless"); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Error(err)
	}
}
