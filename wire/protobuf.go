package wire

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/quorate-db/quorate/prdt"
)

// The put functions append one field, and like proto3 leave out a zero.

func putNumber[N ~uint64 | ~int64 | ~uint8](b []byte, field protowire.Number, n N) []byte {
	if n == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), uint64(n))
}

func putBool(b []byte, field protowire.Number, v bool) []byte {
	return putNumber(b, field, protowire.EncodeBool(v))
}

// putMember uses a fixed width, which is shorter for a random number.
func putMember(b []byte, field protowire.Number, m prdt.Member) []byte {
	if m == 0 {
		return b
	}
	return protowire.AppendFixed64(protowire.AppendTag(b, field, protowire.Fixed64Type), uint64(m))
}

func putBytes(b []byte, field protowire.Number, data []byte) []byte {
	if len(data) == 0 {
		return b
	}
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), data)
}

// nested is a message whose length is not yet known: the room for it is b[length:body].
type nested struct{ length, body int }

// begin starts a nested message of at least size bytes. A good guess spares end from moving it.
func begin(b []byte, field protowire.Number, size int) ([]byte, nested) {
	b = protowire.AppendTag(b, field, protowire.BytesType)
	length := len(b)
	b = protowire.AppendVarint(b, uint64(size))
	return b, nested{length, len(b)}
}

func (n nested) end(b []byte) []byte {
	size := uint64(len(b) - n.body)
	if lack := protowire.SizeVarint(size) - (n.body - n.length); lack > 0 {
		b = slices.Insert(b, n.body, make([]byte, lack, 10)...)
	}
	protowire.AppendVarint(b[:n.length], size)
	return b
}

// The lists that are decoded from n bytes may take memoryFactor*n + memoryBase bytes.
// No real message comes near that, but a run of empty elements does.
const (
	memoryFactor = 8
	memoryBase   = 4096
)

// decoding is what the readers of one input share.
type decoding struct {
	err    error // the first; after it every reader is at its end
	memory int
}

func (d *decoding) read(input []byte) reader {
	d.memory = memoryFactor*len(input) + memoryBase
	return reader{decoding: d, rest: input}
}

func (d *decoding) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *decoding) result(what string) error {
	if d.err != nil {
		return fmt.Errorf("malformed %s: %w", what, d.err)
	}
	return nil
}

// reader walks the fields of one message. A field that its user does not ask for is skipped,
// so that a later release may add some.
type reader struct {
	*decoding
	rest []byte

	field protowire.Number
	kind  protowire.Type
	value uint64
	data  []byte
}

var (
	errSyntax   = errors.New("invalid or truncated protobuf")
	errTooMany  = errors.New("more elements than its size can hold")
	errDuration = errors.New("a duration is out of range")
)

// next moves to the next field and reports whether there is one.
func (r *reader) next() bool {
	if len(r.rest) == 0 || r.err != nil {
		return false
	}
	var n int
	if r.field, r.kind, n = protowire.ConsumeTag(r.rest); n >= 0 {
		r.rest = r.rest[n:]
		switch r.kind {
		case protowire.VarintType:
			r.value, n = protowire.ConsumeVarint(r.rest)
		case protowire.Fixed64Type:
			r.value, n = protowire.ConsumeFixed64(r.rest)
		case protowire.Fixed32Type:
			_, n = protowire.ConsumeFixed32(r.rest)
		case protowire.BytesType:
			r.data, n = protowire.ConsumeBytes(r.rest)
		default:
			n = -1
		}
	}
	if n < 0 {
		r.fail(errSyntax)
		return false
	}
	r.rest = r.rest[n:]
	return true
}

func (r *reader) expect(kind protowire.Type) {
	if r.kind != kind {
		r.fail(fmt.Errorf("field %d has wire type %d in place of %d", r.field, r.kind, kind))
	}
}

func (r *reader) number() uint64 {
	r.expect(protowire.VarintType)
	return r.value
}

func (r *reader) slot() prdt.Slot    { return prdt.Slot(r.number()) }
func (r *reader) boot() prdt.Boot    { return prdt.Boot(r.number()) }
func (r *reader) sequence() Sequence { return Sequence(r.number()) }
func (r *reader) flag() bool         { return r.number() != 0 }

func (r *reader) duration() time.Duration {
	if r.number() > math.MaxInt64 {
		r.fail(errDuration)
	}
	return time.Duration(r.value)
}

func (r *reader) member() prdt.Member {
	r.expect(protowire.Fixed64Type)
	return prdt.Member(r.value)
}

// bytes returns part of the input, with no room to append into the rest of it.
func (r *reader) bytes() []byte {
	r.expect(protowire.BytesType)
	if len(r.data) == 0 {
		return nil
	}
	return slices.Clip(r.data)
}

func (r *reader) message() reader { return reader{decoding: r.decoding, rest: r.bytes()} }

// add appends an element of the repeated field that r is at. For the first, it makes room for all.
func add[S ~[]E, E any](r *reader, list S, element E) S {
	if list == nil {
		count := 1
		ahead := reader{decoding: r.decoding, rest: r.rest}
		for ahead.next() {
			if ahead.field == r.field {
				count++
			}
		}
		if r.memory -= count * int(reflect.TypeFor[E]().Size()); r.memory < 0 {
			r.fail(errTooMany)
			return nil
		}
		list = make(S, 0, count)
	}
	return append(list, element)
}
