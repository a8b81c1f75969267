// Package ledger turns decided slots into the requests to apply, each exactly once.
// It is a function of the log alone, and its checkpoint is stored with the state machine's
// data, so all members skip the same repeats, after restarts and snapshots too.
package ledger

import (
	"fmt"
	"slices"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/wire"
)

// Ledger is the membership and the applied requests at one slot. It stays small without
// evicting anything: each request says below which sequence its origin waits for no more.
type Ledger struct {
	slot  prdt.Slot
	state wire.Checkpoint
}

// Open returns the ledger of a checkpoint. An empty one is the start of the log, under
// the founding membership.
func Open(slot prdt.Slot, checkpoint []byte, founding wire.Membership) (*Ledger, error) {
	l := &Ledger{slot, wire.Checkpoint{Membership: founding}}
	if len(checkpoint) > 0 {
		if err := l.state.Decode(checkpoint); err != nil {
			return nil, fmt.Errorf("reading the store's checkpoint at slot %d: %w", slot, err)
		}
	}
	return l, nil
}

// Slot returns the last slot that was entered.
func (l *Ledger) Slot() prdt.Slot { return l.slot }

// Membership returns the membership after that slot.
func (l *Ledger) Membership() wire.Membership { return l.state.Membership }

// Checkpoint returns the ledger in the form that Open reads.
func (l *Ledger) Checkpoint() []byte { return l.state.Append(make([]byte, 0, 256)) }

// Enter records a slot, and appends those of its requests that are to be applied.
// It ignores a slot that a snapshot has overtaken.
func (l *Ledger) Enter(fresh []wire.Request, slot prdt.Slot, batch wire.Batch) []wire.Request {
	if slot <= l.slot {
		return fresh
	}
	if slot != l.slot+1 {
		panic(fmt.Sprintf("ledger: slot %d follows slot %d", slot, l.slot))
	}
	l.slot = slot
	next := batch.Next()
	for _, r := range batch {
		// A stop ends its epoch even if its origin has given up on it, so its command must run.
		if l.admit(r) || next != nil {
			fresh = append(fresh, r)
		}
	}
	if next != nil {
		l.state.Membership = *next
		l.state.Origins = slices.DeleteFunc(l.state.Origins, func(o wire.Origin) bool { return !l.isMember(o.Member) })
	}
	return fresh
}

func (l *Ledger) admit(r wire.Request) bool {
	o := l.origin(r.Origin)
	if o == nil {
		if !l.isMember(r.Origin) {
			return false
		}
		l.state.Origins = append(l.state.Origins, wire.Origin{Member: r.Origin})
		o = l.origin(r.Origin)
	}
	return Admit(o, r)
}

// Admit notes a request in the record of its origin. It reports false for a repeat, and
// for a request that the origin no longer waits for.
func Admit(o *wire.Origin, r wire.Request) bool {
	if r.Boot > o.Boot {
		*o = wire.Origin{Member: r.Origin, Boot: r.Boot}
	}
	if r.Boot < o.Boot || r.Sequence < o.LowestOpen || o.Applied.Has(r.Sequence) {
		return false
	}
	o.Applied = o.Applied.Add(prdt.Span[wire.Sequence]{First: r.Sequence, Last: r.Sequence})
	if r.LowestOpen > o.LowestOpen {
		o.LowestOpen, o.Applied = r.LowestOpen, o.Applied.Above(r.LowestOpen-1)
	}
	return true
}

// Applied reports whether a request that its origin still holds open has been applied.
func (l *Ledger) Applied(member prdt.Member, boot prdt.Boot, sequence wire.Sequence) bool {
	o := l.origin(member)
	return o != nil && o.Boot == boot && o.Applied.Has(sequence)
}

func (l *Ledger) origin(member prdt.Member) *wire.Origin {
	for i := range l.state.Origins {
		if l.state.Origins[i].Member == member {
			return &l.state.Origins[i]
		}
	}
	return nil
}

func (l *Ledger) isMember(member prdt.Member) bool {
	_, found := l.state.Membership.Peer(member)
	return found
}
