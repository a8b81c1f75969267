package listen

import (
	"bytes"
	"io"
	"net"
	"slices"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
)

// script is a connection on which a client says a fixed text, and listens to nothing.
type script struct {
	net.Conn
	text io.Reader
}

func (s script) Read(p []byte) (int, error)    { return s.text.Read(p) }
func (script) Write(p []byte) (int, error)     { return len(p), nil }
func (script) SetDeadline(time.Time) error     { return nil }
func (script) SetReadDeadline(time.Time) error { return nil }

// FuzzSniff requires that a server reads what the client sent, less at most one empty frame.
func FuzzSniff(f *testing.F) {
	const settings, ack = "\x00\x00\x00\x04\x00\x00\x00\x00\x00", "\x00\x00\x00\x04\x01\x00\x00\x00\x00"
	const headers = "\x00\x00\x12\x01\x04\x00\x00\x00\x01\x5f\x10application/"
	f.Add(false, false, []byte("GET / HTTP/1.1\r\n\r\n"))
	f.Add(true, true, []byte(settings+headers+"grpc"+ack))
	f.Add(true, false, []byte(settings+ack+headers+"json"))
	f.Fuzz(func(t *testing.T, preface, slowly bool, sent []byte) {
		if preface {
			sent = slices.Concat([]byte(http2.ClientPreface), sent)
		}
		var text io.Reader = bytes.NewReader(sent)
		if slowly {
			text = iotest.OneByteReader(text)
		}
		rewound, _, err := sniff(script{text: text}, time.Second)
		if err != nil {
			return
		}
		read, err := io.ReadAll(rewound)
		if err != nil { // The last frame was cut short.
			sent = sent[:min(len(sent), len(read)+frameHeaderBytes)]
		}
		same := 0
		for same < len(read) && read[same] == sent[same] {
			same++
		}
		if lost := len(sent) - len(read); same < len(read) && (lost != frameHeaderBytes || !bytes.Equal(read[same:], sent[same+lost:])) || lost > frameHeaderBytes {
			t.Errorf("sent %q\nread %q", sent, read)
		}
	})
}

func TestASilentConnectionIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := net.Pipe()
		defer client.Close()
		began := time.Now()
		if _, _, err := sniff(server, idleHTTP2); err == nil || time.Since(began) != firstBytesTimeout {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}
