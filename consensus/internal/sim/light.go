package sim

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/quorate-db/quorate/consensus"
)

// light is a Replica that remembers only a hash of the commands that it has applied.
type light struct {
	host           Host
	state, flushed lightState
	failing        bool
}

type lightState struct {
	checkpoint consensus.Checkpoint
	hash       uint64
}

func newLight(h Host) Replica { return &light{host: h} }

func (l *light) Start()     { l.state = l.flushed }
func (l *light) Crash(bool) { l.failing = false }
func (l *light) Wipe()      { l.flushed = lightState{} }
func (l *light) Doom()      { l.failing = l.failing || l.host.Random.IntN(2) == 0 }
func (l *light) FailSyncs() { l.failing = true }

func (l *light) Checkpoint() consensus.Checkpoint { return l.state.checkpoint }
func (l *light) Flushed() consensus.Slot          { return l.flushed.checkpoint.Slot }
func (l *light) Hash() uint64                     { return l.state.hash }

func (l *light) Apply(commands []Command, through consensus.Checkpoint) error {
	for _, c := range commands {
		l.state.hash = l.state.hash*1099511628211 + c.Number
	}
	l.state.checkpoint = through
	return nil
}

func (l *light) Flush() error { return l.store(l.state) }

func (l *light) store(s lightState) error {
	if l.failing {
		return errors.New("the disk fails")
	}
	l.state, l.flushed = s, s
	return nil
}

// A snapshot is the slot, the hash, the length of the rest, and the checkpoint's state.
const lightHeaderBytes = 3 * 8

func (l *light) Snapshot() (snapshot []byte) {
	c := l.state.checkpoint
	for _, n := range []uint64{uint64(c.Slot), l.state.hash, uint64(len(c.State))} {
		snapshot = binary.BigEndian.AppendUint64(snapshot, n)
	}
	return append(snapshot, c.State...)
}

func (l *light) Restore(snapshot []byte) error {
	number := func(i int) uint64 { return binary.BigEndian.Uint64(snapshot[8*i:]) }
	if len(snapshot) < lightHeaderBytes || number(2) != uint64(len(snapshot)-lightHeaderBytes) {
		return io.ErrUnexpectedEOF
	}
	return l.store(lightState{consensus.Checkpoint{Slot: consensus.Slot(number(0)), State: snapshot[lightHeaderBytes:]}, number(1)})
}

var padding [600]byte

func (l *light) Write() []byte { return padding[:pick(l.host.Random, 0, 0, 40, len(padding))] }

// Read leaves all to the simulator, which checks the slot at which a read is served.
func (l *light) Read() func() { return func() {} }
