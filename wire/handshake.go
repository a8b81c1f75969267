package wire

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/proto/peerpb"
)

// The layout of a greeting is the same in every version, so that any two releases can tell
// each other that they differ.
const (
	magic            = "quorateP"
	protocolVersion  = 1
	maxGreetingBytes = 16 << 10
	maxDetailBytes   = 4 << 10
)

var errNotPeer = errors.New("the other side does not speak quorate's peer protocol; check the port, and that both or neither use TLS")

// greeting is a peerpb.Greeting with the version that came before it.
type greeting struct {
	Hello
	version   uint32
	level     Level
	addressee prdt.Member
	topic     string
	refusal   *Refusal
	timeout   time.Duration
}

func (g greeting) write(w io.Writer) error {
	body, err := proto.Marshal(&peerpb.Greeting{
		Cluster:   uint64(g.Cluster),
		Member:    uint64(g.Member),
		Addressee: uint64(g.addressee),
		Folder:    uint64(g.Folder),
		Topic:     g.topic,
		Refusal:   encodeRefusal(g.refusal),
		TimeoutNs: uint64(g.timeout),
		Level:     uint64(g.level),
		Since:     uint64(g.Since),
		History:   uint64(g.History),
	})
	if err == nil {
		_, err = w.Write(appendFrame(le.AppendUint32([]byte(magic), g.version), body))
	}
	return err
}

func readGreeting(r io.Reader) (greeting, error) {
	var start [len(magic) + 4]byte
	if _, err := io.ReadFull(r, start[:]); err != nil {
		return greeting{}, fmt.Errorf("await greeting: %w", err)
	}
	if string(start[:len(magic)]) != magic {
		return greeting{}, errNotPeer
	}
	body, err := readFrame(r, maxGreetingBytes)
	var g peerpb.Greeting
	if err == nil {
		err = proto.Unmarshal(body, &g)
	}
	if err != nil {
		return greeting{}, fmt.Errorf("read greeting: %w", err)
	}
	return greeting{
		Hello:     Hello{ClusterID(g.Cluster), prdt.Member(g.Member), FolderID(g.Folder), prdt.EpochNumber(g.Since), HistoryID(g.History)},
		version:   le.Uint32(start[len(magic):]),
		level:     Level(g.Level).OrFirst(),
		addressee: prdt.Member(g.Addressee),
		topic:     g.Topic,
		refusal:   decodeRefusal(g.Refusal),
		timeout:   time.Duration(g.TimeoutNs),
	}, nil
}

func encodeRefusal(r *Refusal) *peerpb.Refusal {
	if r == nil {
		return nil
	}
	detail := strings.ToValidUTF8(r.Detail[:min(len(r.Detail), maxDetailBytes)], "?")
	return &peerpb.Refusal{Reason: peerpb.Refusal_Reason(r.Reason), Detail: detail, Url: r.URL}
}

func decodeRefusal(r *peerpb.Refusal) *Refusal {
	if r == nil {
		return nil
	}
	if _, known := peerpb.Refusal_Reason_name[int32(r.Reason)]; !known {
		return &Refusal{Detail: r.Detail}
	}
	return &Refusal{RefusalReason(r.Reason), r.Detail, r.Url}
}

func asRefusal(err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok || err == nil {
		return r
	}
	return &Refusal{Detail: err.Error()}
}

// refusedError is a refusal that came from the other side.
type refusedError struct{ why *Refusal }

func (e refusedError) Error() string { return "the peer refuses this member: " + e.why.Error() }
func (e refusedError) Unwrap() error { return e.why }

// handshake is one side's part in the three greetings that open a connection.
type handshake struct {
	self              Hello
	timeout, patience time.Duration
	admit             func(Hello) error
	// level is that of the cluster, as far as this side knows.
	level Level
}

func (h handshake) greet(to prdt.Member, topic string, refusal *Refusal) greeting {
	return greeting{Hello: h.self, version: protocolVersion, level: TopLevel, addressee: to, topic: topic, refusal: refusal, timeout: h.timeout}
}

// call is the dialer's part. It returns the listener's greeting.
func (h handshake) call(conn net.Conn, to prdt.Member, topic string) (greeting, error) {
	if err := conn.SetDeadline(time.Now().Add(h.patience)); err != nil {
		return greeting{}, err
	}
	if err := h.greet(to, topic, nil).write(conn); err != nil {
		return greeting{}, err
	}
	theirs, err := readGreeting(conn)
	if err != nil {
		return theirs, err
	}
	if theirs.refusal != nil {
		return theirs, refusedError{theirs.refusal}
	}
	var verdict *Refusal
	if theirs.Member != to && to != 0 {
		verdict = refuse(WrongMember, "member %v answers at the URL of member %v", theirs.Member, to)
	} else {
		verdict = cmp.Or(h.judge(theirs), h.judgeHistory(theirs))
	}
	err = h.greet(to, topic, verdict).write(conn)
	if verdict != nil {
		return theirs, verdict
	}
	return theirs, errors.Join(err, conn.SetDeadline(time.Time{}))
}

// answer is the listener's part. It returns the dialer's greeting, with a zero Hello for a stranger.
func (h handshake) answer(conn net.Conn, pages http.Handler) (greeting, error) {
	if err := conn.SetDeadline(time.Now().Add(h.patience)); err != nil {
		return greeting{}, err
	}
	first, err := acceptUpgrade(conn, pages)
	if err != nil {
		return greeting{}, err
	}
	theirs, err := readGreeting(first)
	if err != nil {
		return theirs, err
	}
	verdict := h.judge(theirs)
	err = h.greet(theirs.Member, "", verdict).write(conn)
	if verdict != nil {
		return theirs, verdict
	}
	if err != nil {
		return theirs, err
	}
	last, err := readGreeting(conn)
	if err != nil {
		return theirs, err
	}
	if last.refusal != nil {
		return theirs, refusedError{last.refusal}
	}
	if verdict := h.judgeHistory(theirs); verdict != nil {
		return theirs, verdict
	}
	if theirs.Member == 0 {
		theirs.Hello = Hello{}
	}
	return theirs, conn.SetDeadline(time.Time{})
}

// judgeHistory comes last, so that the refusal is the dialer's. A wiped founder that has begun a
// history of its own dials nobody, and must hear of the cluster that it has forgotten.
func (h handshake) judgeHistory(theirs greeting) *Refusal {
	if !h.self.History.Differs(theirs.History) {
		return nil
	}
	return refuse(WrongHistory, "member %v has the history %v and member %v the history %v: the cluster was founded or restored twice",
		h.self.Member, h.self.History, theirs.Member, theirs.History)
}

// judge returns why this side will not go on, or nil.
func (h handshake) judge(theirs greeting) *Refusal {
	switch {
	case theirs.version != protocolVersion:
		return refuse(WrongVersion, "member %v speaks version %d of the peer protocol and member %v version %d",
			h.self.Member, protocolVersion, theirs.Member, theirs.version)
	case theirs.level < h.level:
		return refuse(WrongVersion, "the cluster is at level %d, and a release that supports only level %d cannot take part; run the release of member %v",
			h.level, theirs.level, h.self.Member)
	case h.self.Member == 0, theirs.Member == 0 && theirs.topic != "":
		return nil // a stranger has no identity to check
	case theirs.Cluster != h.self.Cluster:
		return refuse(WrongCluster, "member %v is of cluster %v and member %v of cluster %v; "+
			"check their data folders, --initial-cluster and --initial-cluster-token",
			h.self.Member, h.self.Cluster, theirs.Member, theirs.Cluster)
	case theirs.addressee != h.self.Member:
		return refuse(WrongMember, "member %v answers at the URL of member %v", h.self.Member, theirs.addressee)
	case theirs.Member == h.self.Member:
		return refuse(WrongMember, "both sides are member %v", h.self.Member)
	case theirs.Member == 0 || theirs.Folder == 0:
		return refuse(Unknown, "the greeting names no member or no data folder")
	}
	return asRefusal(h.admit(theirs.Hello))
}
