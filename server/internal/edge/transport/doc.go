// Package transport serves gRPC over HTTP/2 to the handlers that protoc generates.
//
// It takes the place of grpc-go's server, which passes each call through three goroutines and
// gives no say over the memory of requests that are arriving and answers that are leaving. Frames
// and header compression are those of golang.org/x/net/http2.
//
// One goroutine at a time reads a connection, and one at a time writes it. A call runs on a worker,
// or, if it is quick, on the reader: see Config.Quick. Whoever has something to send queues it,
// and starts the writing unless that is under way, so answers that are ready together leave together.
//
// Invariants:
//   - conn.mu guards a connection and all its calls. Nobody holds it while reading or writing the
//     socket, or while a handler runs.
//   - Each Tracker hears Done exactly once, however its call or connection ends.
//   - A client that does not read stops the reader, so no flood of frames can queue answers without end.
//
// The package knows no service, and no TLS: it gets connections whose handshake is over.
package transport
