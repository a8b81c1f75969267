package wire

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func TestALeanConnectionBehavesLikeItsSocket(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	dialed, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	accepted, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	writer, reader := Lean(dialed), Lean(accepted)

	_ = reader.SetReadDeadline(time.Now().Add(time.Millisecond))
	if _, err := reader.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read past its deadline gave %v", err)
	}
	_ = reader.SetReadDeadline(time.Time{})

	sent := make([]byte, 16<<20) // More than a socket buffers.
	_, _ = rand.Read(sent)
	written := make(chan error)
	go func() {
		_, err := writer.Write(sent)
		written <- errors.Join(err, writer.Close())
	}()
	got, err := io.ReadAll(reader)
	if err = errors.Join(err, <-written, reader.Close()); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("read %d of %d bytes: %v", len(got), len(sent), err)
	}
	if _, err := reader.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read after Close gave %v", err)
	}
}
