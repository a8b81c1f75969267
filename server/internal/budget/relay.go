package budget

import (
	"io"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/metadata"
)

const (
	// relayFactor is how much more an answer takes when it is also decoded and written as JSON.
	relayFactor = 4
	// ticketKey is the metadata that names a call's relay.
	ticketKey = "quorate-relay"
	// relayNetwork is that of the connection which relays make their calls on.
	relayNetwork = "bufconn"
)

var tickets atomic.Uint64

// A Relay passes the answers of a call within this process on to a client outside. Their claims
// last until it has written them, and it is that client who may be hung up on.
type Relay struct {
	answers *Answers
	ticket  string
	client  client
	writing atomic.Pointer[time.Time] // since when a write is under way

	mu      sync.Mutex // comes before answers.mu
	hangUp  func()     // nil once closed
	adopted []*Claim   // for each large message that is not yet written
}

// NewRelay returns a relay, which the caller closes. hangUp must interrupt its writes.
func (a *Answers) NewRelay(name string, hangUp func()) *Relay {
	r := &Relay{answers: a, ticket: strconv.FormatUint(tickets.Add(1), 10), hangUp: hangUp}
	r.client = client{name: name, hangUp: r.interrupt, relay: r}
	a.relays.Store(r.ticket, r)
	return r
}

// Metadata is what the relay's call must carry.
func (r *Relay) Metadata() metadata.MD { return metadata.MD{ticketKey: {r.ticket}} }

// Write writes one whole answer, in its new form.
func (r *Relay) Write(to io.Writer, answer []byte) (written int, err error) {
	for stride := range slices.Chunk(answer, strideBytes) {
		err := r.Send(func() error {
			n, err := to.Write(stride)
			written += n
			return err
		})
		if err != nil {
			return written, err
		}
	}
	if len(answer) >= strideBytes {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.disown(min(1, len(r.adopted)))
	}
	return written, nil
}

// Send runs a step that waits for the client to read.
func (r *Relay) Send(step func() error) error {
	r.writing.Store(new(time.Now()))
	defer r.writing.Store(nil)
	return step()
}

// Close frees all that the relay holds.
func (r *Relay) Close() {
	r.answers.relays.Delete(r.ticket)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hangUp = nil
	r.disown(len(r.adopted))
}

func (r *Relay) adopt(c *Claim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.hangUp == nil {
		return
	}
	r.adopted = append(r.adopted, c)
	r.answers.mu.Lock()
	defer r.answers.mu.Unlock()
	c.users++
}

// disown lets go of the oldest claims. It needs mu.
func (r *Relay) disown(n int) {
	if n == 0 {
		return
	}
	r.answers.mu.Lock()
	defer r.answers.mu.Unlock()
	for _, c := range r.adopted[:n] {
		c.drop()
	}
	r.adopted = r.adopted[n:]
}

func (r *Relay) interrupt() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.hangUp != nil {
		r.hangUp()
	}
}

func (r *Relay) stalled() bool {
	since := r.writing.Load()
	return since != nil && time.Since(*since) > patience
}
