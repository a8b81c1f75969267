package rpc

import (
	"context"
	"errors"
	"io"
)

// Inbox holds what a stream has received. With it a handler can wait for a request and for
// the end of its context at once, which Recv alone does not allow.
type Inbox[T any] struct {
	// Requests is closed after the last request.
	Requests <-chan T
	err      error
}

// Receive reads up to `ahead` requests ahead of the handler. Its goroutine cannot be waited
// for, since only the handler's return interrupts recv; it touches nothing but the stream.
func Receive[T any](ctx context.Context, recv func() (T, error), ahead int) *Inbox[T] {
	requests := make(chan T, ahead)
	inbox := &Inbox[T]{Requests: requests}
	go func() {
		defer close(requests)
		for {
			request, err := recv()
			if err != nil {
				if !errors.Is(err, io.EOF) {
					inbox.err = err
				}
				return
			}
			select {
			case requests <- request:
			case <-ctx.Done():
				inbox.err = ctx.Err()
				return
			}
		}
	}()
	return inbox
}

// Err says why Requests was closed: nil if the client has finished sending.
func (in *Inbox[T]) Err() error { return in.err }
