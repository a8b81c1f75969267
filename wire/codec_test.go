package wire

import (
	"bytes"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/proto/peerpb"
)

type codec interface {
	Append([]byte) []byte
	Decode([]byte) error
}

var codecs = []struct {
	new    func() codec
	schema proto.Message
}{
	{func() codec { return new(Message) }, new(peerpb.Message)},
	{func() codec { return new(Record) }, new(peerpb.Record)},
	{func() codec { return new(Checkpoint) }, new(peerpb.Checkpoint)},
}

// generate fills every field by reflection, so a field that the codec lacks fails the round trip.
func generate(random *rand.Rand, v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			generate(random, v.Field(i))
		}
	case reflect.Pointer:
		if random.IntN(2) == 0 {
			v.Set(reflect.New(v.Type().Elem()))
			generate(random, v.Elem())
		}
	case reflect.Slice:
		if v.Type() == reflect.TypeFor[[]byte]() { // sizes at which a length grows by a byte
			v.SetBytes(append([]byte(nil), bytes.Repeat([]byte{7}, []int{0, 90, 16_340}[random.IntN(3)]+random.IntN(50))...))
			return
		}
		for range random.IntN(4) {
			element := reflect.New(v.Type().Elem()).Elem()
			generate(random, element)
			v.Set(reflect.Append(v, element))
		}
	case reflect.String:
		v.SetString(strings.Repeat("é", random.IntN(80)))
	case reflect.Bool:
		v.SetBool(random.IntN(2) == 0)
	case reflect.Int64:
		v.SetInt(random.Int64() >> random.IntN(70))
	default:
		v.SetUint(random.Uint64() >> random.IntN(70))
	}
	makeValid(v)
}

func makeValid(v reflect.Value) {
	switch x := v.Addr().Interface().(type) {
	case *Role:
		*x %= Leader + 1
	case *prdt.Span[prdt.Slot]:
		x.First = max(x.First, 1)
		x.Last = max(x.First, x.Last)
	case *prdt.Spans[Sequence]:
		var set prdt.Spans[Sequence]
		for _, span := range *x {
			set = set.Add(prdt.Span[Sequence]{First: max(span.First, 1), Last: span.Last})
		}
		*x = set
	case *Membership:
		for i := range x.Peers {
			x.Peers[i].ID = x.Peers[i].ID<<3 | prdt.Member(i+1)
		}
		for i := range x.Removed {
			x.Removed[i] |= 1
		}
	case *Request:
		if x.Next != nil && len(x.Next.Voters()) == 0 {
			x.Next = nil
		}
	case *prdt.Proposal[Batch]:
		for i := 0; len(x.Value) > 1 && i < len(x.Value); i++ {
			x.Value[i].Next = nil
		}
		x.Slot, x.Entry = max(x.Slot, 1), x.Value.Entry()
	}
}

func sample(kind int, seed uint64) codec {
	value := codecs[kind].new()
	generate(rand.New(rand.NewPCG(seed, 0)), reflect.ValueOf(value).Elem())
	return value
}

func TestCodecRoundTripsAndAgreesWithTheSchema(t *testing.T) {
	for kind, c := range codecs {
		decoded := c.new() // reused, since Decode must overwrite
		for seed := range uint64(1000) {
			value := sample(kind, seed)
			encoded := value.Append([]byte("prefix"))[len("prefix"):]
			if err := decoded.Decode(encoded); err != nil || !reflect.DeepEqual(decoded, value) {
				t.Fatalf("seed %d: %v\n got %+v\nwant %+v", seed, err, decoded, value)
			}
			generated := proto.Clone(c.schema)
			must(t, proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(encoded, generated))
			if again, err := proto.Marshal(generated); err != nil || !bytes.Equal(again, encoded) {
				t.Fatalf("seed %d: the generated code encodes this %T otherwise: %v", seed, value, err)
			}
		}
	}
}

func fromText(t *testing.T, schema proto.Message, text string) []byte {
	t.Helper()
	m := proto.Clone(schema)
	must(t, prototext.Unmarshal([]byte(text), m))
	encoded, err := proto.Marshal(m)
	must(t, err)
	return encoded
}

// Round trips cannot see two fields of one type that have swapped numbers.
func TestFieldsHaveTheirNamesInTheSchema(t *testing.T) {
	ballot := prdt.Ballot{Epoch: 1, Round: 2, Leader: 3}
	const ballotText = `{epoch:1 round:2 leader:3}`
	for kind, c := range []struct {
		value codec
		text  string
	}{{
		&Message{
			Beat: &prdt.Beat[Report]{Member: 4, Pulse: prdt.Pulse{Boot: 5, Count: 6}, State: Report{
				Role: Leader, Promised: ballot, Led: true, Successor: 7, Epoch: 8, Lease: 9, Last: 10, Floor: 11, Decided: 12, Applied: 13, Flushed: 14, Recorded: 15, Unheard: 16}},
			Ack:      &prdt.Ack{Member: 4, Ballot: ballot, Pulse: prdt.Pulse{Boot: 5, Count: 6}, Lease: 7},
			Requests: []Request{{Origin: 1, Boot: 2, Sequence: 4, LowestOpen: 3, Data: []byte("x")}},
			Question: &Question{Boot: 1, Sequence: 2}, Answers: []Answer{{Question{Boot: 3, Sequence: 4}, 5}}, Want: 6, Supplied: true,
			Route: &Route{From: 1, To: 2, Folder: 3, Since: 4},
			Start: Start{Member: 1, Boot: 2, ID: 3, Records: 4}, Earlier: []Start{{Boot: 5}}, Known: Start{Boot: 6},
		},
		`beat{member:4 pulse{boot:5 count:6} report{role:ROLE_LEADER promised` + ballotText + ` led:true successor:7 epoch:8
			lease_ns:9 last:10 floor:11 decided:12 applied:13 flushed:14 recorded: 15 unheard:16}}
		ack{member:4 ballot` + ballotText + ` pulse{boot:5 count:6} lease_ns:7}
		requests{origin:1 boot:2 sequence:4 lowest_open:3 data:"x"}
		question{boot:1 sequence:2} answers{question{boot:3 sequence:4} slot:5} want:6 supplied:true
		route{from:1 to:2 folder:3 since:4} start{member:1 boot:2 id:3 records:4} earlier{boot:5} known{boot:6}`,
	}, {
		&Record{Boot: 1, LongestLease: 2, Floor: 3, Delta: Delta{Announced: 4, LogDelta: prdt.LogDelta[Batch]{
			Promises:  []prdt.Promise{{Ballot: ballot, Member: 4, Floor: 5}},
			Proposals: []prdt.Proposal[Batch]{{Ballot: ballot, Slot: 6}},
			Votes:     []prdt.Vote{{Ballot: ballot, Member: 4, Slots: prdt.Span[prdt.Slot]{First: 7, Last: 8}}},
		}}},
		`boot:1 longest_lease_ns:2 floor:3 delta{announced:4 promises{ballot` + ballotText + ` member:4 floor:5}
		proposals{ballot` + ballotText + ` slot:6} votes{ballot` + ballotText + ` member:4 slots{first:7 last:8}}}`,
	}, {
		&Checkpoint{
			Membership{Epoch: 1, Peers: []Peer{{ID: 2, URLs: []string{"u"}, Learner: true, Folder: 4, Since: 5}}, Removed: []prdt.Member{3}, Level: 9, History: 6, Repairs: 7},
			[]Origin{{Member: 4, Boot: 5, LowestOpen: 6, Applied: prdt.Spans[Sequence]{{First: 7, Last: 8}}}},
		},
		`membership{epoch:1 peers{id:2 urls:"u" learner:true folder:4 since:5} removed:3 level:9 history:6 repairs:7} origins{member:4 boot:5 lowest_open:6 applied{first:7 last:8}}`,
	}} {
		if got, want := c.value.Append(nil), fromText(t, codecs[kind].schema, c.text); !bytes.Equal(got, want) {
			t.Errorf("%T:\n got %x\nwant %x", c.value, got, want)
		}
	}
}

func TestMalformedInputIsRefused(t *testing.T) {
	const message, record, checkpoint = 0, 1, 2
	for _, c := range []struct {
		kind       int
		text, want string
	}{
		{message, `delta{votes{member:1}}`, "not a span"},
		{message, `delta{votes{slots{last:3}}}`, "not a span"},
		{record, `delta{votes{slots{first:4 last:3}}}`, "not a span"},
		{message, `delta{proposals{}}`, "no slot"},
		{message, `delta{proposals{slot:1 batch{} batch{next{peers{id:1}}}}}`, "not alone"},
		{message, `requests{next{peers{id:1 learner:true}}}`, "no voters"},
		{message, `requests{next{peers{id:1} peers{id:1}}}`, "twice"},
		{message, `beat{report{role:3}}`, "role 3"},
		{message, `ack{lease_ns:9223372036854775808}`, "duration"},
		{message, strings.Repeat(`requests{}`, 1000), "more elements"},
		{checkpoint, `membership{peers{}}`, "no ID"},
		{checkpoint, `membership{removed:0}`, "no ID"},
		{checkpoint, `origins{applied{first:1 last:2} applied{first:3 last:3}}`, "touch"},
	} {
		err := codecs[c.kind].new().Decode(fromText(t, codecs[c.kind].schema, c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60s: want %q, got %v", c.text, c.want, err)
		}
	}
	for name, input := range map[string]string{"cut": "0a05", "field 0": "0000", "group": "7b7c", "wrong type": "0801"} {
		if encoded, _ := hex.DecodeString(input); new(Message).Decode(encoded) == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestLongListsOfTheSmallestRealElementsDecode(t *testing.T) {
	var m Message
	var c Checkpoint
	for i := range 20_000 {
		m.Requests = append(m.Requests, Request{Origin: 1})
		m.Answers = append(m.Answers, Answer{})
		m.Proposals = append(m.Proposals, prdt.Proposal[Batch]{Ballot: prdt.Ballot{Leader: 1}, Slot: 1})
		c.Membership.Removed = append(c.Membership.Removed, math.MaxUint64-prdt.Member(i))
	}
	must(t, new(Message).Decode(m.Append(nil)))
	must(t, new(Checkpoint).Decode(c.Append(nil)))
}

func TestFieldsOfALaterReleaseAreSkipped(t *testing.T) {
	encoded := putBytes(putMember(putNumber(nil, 100, time.Second), 101, 1), 102, []byte("x"))
	encoded = protowire.AppendFixed32(protowire.AppendTag(encoded, 103, protowire.Fixed32Type), 1)
	var m Message
	if err := m.Decode((&Message{Want: 3}).Append(encoded)); err != nil || m.Want != 3 {
		t.Errorf("%+v, %v", m, err)
	}
}

func proposalOf(requests int) *Message {
	p := prdt.Proposal[Batch]{Ballot: prdt.Ballot{Epoch: 1, Round: 2, Leader: 3}, Slot: 1000}
	for i := range Sequence(requests) {
		p.Value = append(p.Value, Request{Origin: 3, Boot: 1, Sequence: i + 1, LowestOpen: 1, Data: make([]byte, 1024)})
	}
	var m Message
	m.Proposals = append(m.Proposals, p)
	return &m
}

func TestPayloadsAreNotCopied(t *testing.T) {
	m := proposalOf(100)
	frame := m.Append(nil)
	var decoded Message
	if n := testing.AllocsPerRun(10, func() { frame = m.Append(frame[:0]) }); n > 0 {
		t.Errorf("encoding allocates %v times", n)
	}
	if n := testing.AllocsPerRun(10, func() { _ = decoded.Decode(frame) }); n > 3 {
		t.Errorf("decoding allocates %v times", n)
	}
	data := decoded.Proposals[0].Value[0].Data
	data[0] = 0xfe
	if !bytes.Contains(frame, data) || cap(data) != len(data) {
		t.Error("a payload is not a closed part of its frame")
	}
}

func FuzzDecode(f *testing.F) {
	for kind := range codecs {
		for seed := range uint64(20) {
			if encoded := sample(kind, seed).Append(nil); len(encoded) < 4096 {
				f.Add(encoded)
			}
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, c := range codecs {
			first, second := c.new(), c.new()
			if first.Decode(input) != nil {
				continue
			}
			// Unknown fields may have padded a list of empty elements past the check of its size.
			if err := second.Decode(putBytes(first.Append(nil), 100, input)); err != nil || !reflect.DeepEqual(first, second) {
				t.Fatalf("%v\nfirst %+v\n then %+v", err, first, second)
			}
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	m := proposalOf(100)
	var frame []byte
	var decoded Message
	b.ReportAllocs()
	for b.Loop() {
		frame = m.Append(frame[:0])
		must(b, decoded.Decode(frame))
	}
}
