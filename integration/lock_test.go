package integration

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"google.golang.org/protobuf/encoding/protowire"
	pack "google.golang.org/protobuf/testing/protopack"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

func TestLocksAndElections(t *testing.T) {
	t.Parallel()
	inTurn(t, map[string]func(*testing.T, session){
		"a dead waiter gets no lock":          deadWaiterGetsNoLock,
		"a dead candidate wins no election":   deadCandidateWinsNoElection,
		"a waiter that leaves frees its spot": waiterThatLeavesFreesItsSpot,
		"observers see each leader and value": observersSeeEachLeaderAndValue,
		"a lock without a lease gets one":     lockWithoutALeaseGetsOne,
		"the wire format":                     wireFormatOfLocksAndElections,
		"Mutex and Lock exclude each other":   mutexAndLockExcludeEachOther,
		"clientv3's Election":                 clientsElection,
		"clientv3's STM":                      clientsSTM,
	})
}

// awaitLine waits until n keys begin with name.
func (s session) awaitLine(name string, n int64) {
	s.t.Helper()
	harness.Eventually(s.t, "the line has its length", func(context.Context) error {
		if got := s.get(name+"/", clientv3.WithPrefix()).Count; got != n {
			return fmt.Errorf("%d are in line, want %d", got, n)
		}
		return nil
	})
}

// queue joins the line "n" with a new lease, and returns that and where the answer will come.
func (s session) queue(path, value string) (clientv3.LeaseID, <-chan string) {
	s.t.Helper()
	lease, answer, before := s.grant(3600), make(chan string, 1), s.get("n/", clientv3.WithPrefix()).Count
	go func() { answer <- s.post(path, `{"name":<n>,"lease":"%d","value":<%s>}`, lease, value) }()
	s.awaitLine("n", before+1)
	return lease, answer
}

func deadWaiterGetsNoLock(t *testing.T, s session) {
	a, toA := s.queue("/v3/lock/lock", "")
	wantJSON(t, <-toA, `200 {H,"key":<n/%x>}`, a)
	b, toB := s.queue("/v3/lock/lock", "")
	c, toC := s.queue("/v3/lock/lock", "")
	harness.Must(s.client.Revoke(s.ctx, b))(t)
	if !harness.SubjectIsEtcd() {
		wantJSON(t, <-toB, `500 {"code":2,"message":"mutex: session is expired"}`) // at once
	}
	equal(t, "answers to C while A holds the lock", len(toC), 0)
	wantJSON(t, s.post("/v3/lock/unlock", `{"key":<n/%x>}`, a), `200 {H}`)
	if harness.SubjectIsEtcd() {
		wantJSON(t, <-toB, `500 {"code":2,"message":"mutex: session is expired"}`)
	}
	wantJSON(t, <-toC, `200 {H,"key":<n/%x>}`, c)
	equal(t, "the keys", s.read("n/", clientv3.WithPrefix()), fmt.Sprintf("n/%x=", c))
}

func deadCandidateWinsNoElection(t *testing.T, s session) {
	harness.QuorateOnly(t, "it tells the dead candidate that it has won")
	a, toA := s.queue("/v3/election/campaign", "a")
	<-toA
	b, toB := s.queue("/v3/election/campaign", "b")
	c, toC := s.queue("/v3/election/campaign", "c")
	created := s.revision()
	// In one revision, so that B is woken with nobody ahead of it.
	s.txn(clientv3.OpDelete(fmt.Sprintf("n/%x", a)), clientv3.OpDelete(fmt.Sprintf("n/%x", b)))
	wantJSON(t, <-toB, `500 {"code":2,"message":"election: not leader"}`)
	wantJSON(t, <-toC, `200 {H,"leader":{"name":<n>,"key":<n/%x>,"rev":"%d","lease":"%[1]d"}}`, c, created)

	wantJSON(t, s.post("/v3/election/proclaim", `{"leader":{"key":<n/%x>},"value":<b>}`, b), `500 {"code":2,"message":"election: not leader"}`)
	equal(t, "the keys", s.read("n/", clientv3.WithPrefix()), fmt.Sprintf("n/%x=c", c))
}

func waiterThatLeavesFreesItsSpot(t *testing.T, s session) {
	holder, held := s.queue("/v3/lock/lock", "")
	<-held
	for _, path := range []string{"/v3/lock/lock", "/v3/election/campaign"} {
		impatient := s
		var leave context.CancelFunc
		impatient.ctx, leave = context.WithCancel(s.ctx)
		impatient.queue(path, "")
		leave()
		s.awaitLine("n", 1)
	}
	equal(t, "the keys", s.read("n/", clientv3.WithPrefix()), fmt.Sprintf("n/%x=", holder))
}

func observersSeeEachLeaderAndValue(t *testing.T, s session) {
	a, toA := s.queue("/v3/election/campaign", "one")
	<-toA
	created := s.revision()
	next := s.lines(http.DefaultClient, "/v3/election/observe", strings.NewReader(inBase64(`{"name":<n>}`)))
	want := func(value string) {
		t.Helper()
		if line := next(); !strings.Contains(line, inBase64(`"value":<`+value+`>`)) {
			t.Errorf("want the value %s, got %s", value, line)
		}
	}
	want("one")
	b, toB := s.queue("/v3/election/campaign", "three")
	leader := fmt.Sprintf(`{"name":<n>,"key":<n/%x>,"rev":%d,"lease":"%[1]d"}`, a, created)
	wantJSON(t, s.post("/v3/election/proclaim", `{"leader":%s,"value":<two>}`, leader), `200 {H}`)
	want("two")
	wantJSON(t, s.post("/v3/election/resign", `{"leader":%s}`, leader), `200 {H}`)
	want("three")
	<-toB
	harness.Must(s.client.Revoke(s.ctx, b))(t)
	s.queue("/v3/election/campaign", "four")
	want("four")
}

func lockWithoutALeaseGetsOne(t *testing.T, s session) {
	answer := s.post("/v3/lock/lock", `{"name":<n>}`)
	lease := clientv3.LeaseID(s.get("n/", clientv3.WithPrefix()).Kvs[0].Lease)
	wantJSON(t, answer, `200 {H,"key":<n/%x>}`, lease)
	equal(t, "the lease's TTL", s.timeToLive(lease).GrantedTTL, 60)
}

// The messages are spelled out by field number, as a client built from etcd's schemas sends them.
func wireFormatOfLocksAndElections(t *testing.T, s session) {
	text := func(field pack.Number, value string) pack.Message {
		return pack.Message{pack.Tag{Number: field, Type: pack.BytesType}, pack.String(value)}
	}
	number := func(field pack.Number, value int64) pack.Message {
		return pack.Message{pack.Tag{Number: field, Type: pack.VarintType}, pack.Varint(value)}
	}
	join := func(fields ...pack.Token) string { return string(pack.Message(fields).Marshal()) }
	// call returns what follows the header, which is field 1.
	call := func(method string, fields ...pack.Token) string {
		request, response := &emptypb.Empty{}, &emptypb.Empty{}
		request.ProtoReflect().SetUnknown([]byte(join(fields...)))
		harness.Check(t, s.client.ActiveConnection().Invoke(s.ctx, method, request, response))
		raw := response.ProtoReflect().GetUnknown()
		field, _, size := protowire.ConsumeField(raw)
		equal(t, "the header's field", field, 1)
		return string(raw[size:])
	}
	lease := int64(s.grant(3600))
	key := fmt.Sprintf("n/%x", lease)

	equal(t, "Lock", call("/v3lockpb.Lock/Lock", text(1, "n"), number(2, lease)), join(text(2, key)))
	call("/v3lockpb.Lock/Unlock", text(1, key))

	r := s.revision() + 1
	leader := join(text(1, "n"), text(2, key), number(3, r), number(4, lease))
	equal(t, "Campaign", call("/v3electionpb.Election/Campaign", text(1, "n"), number(2, lease), text(3, "one")), join(text(2, leader)))
	equal(t, "the value", s.read(key), key+"=one")
	call("/v3electionpb.Election/Proclaim", text(1, leader), text(2, "two"))
	kv := join(text(1, key), number(2, r), number(3, r+1), number(4, 2), text(5, "two"), number(6, lease))
	equal(t, "Leader", call("/v3electionpb.Election/Leader", text(1, "n")), join(text(2, kv)))
	call("/v3electionpb.Election/Resign", text(1, leader))
	equal(t, "the keys", s.read(key), "")
}

func (s session) concurrencySession() *concurrency.Session {
	created := harness.Must(concurrency.NewSession(s.client, concurrency.WithTTL(3600)))(s.t)
	s.t.Cleanup(created.Orphan)
	return created
}

func mutexAndLockExcludeEachOther(t *testing.T, s session) {
	const clients, rounds = 6, 10
	var sessions []*concurrency.Session
	for range clients {
		sessions = append(sessions, s.concurrencySession())
	}
	var holders atomic.Int32
	s.put("count", "")
	harness.Check(t, together(s.ctx, clients, func(ctx context.Context, i int) error {
		for range rounds {
			if lease := sessions[i].Lease(); i%2 == 0 {
				wantJSON(t, s.post("/v3/lock/lock", `{"name":<n>,"lease":"%d"}`, lease), `200 {H,"key":<n/%x>}`, lease)
			} else if err := concurrency.NewMutex(sessions[i], "n").Lock(ctx); err != nil {
				return err
			}
			equal(t, "the holders", holders.Add(1), 1)
			count, err := s.client.Get(ctx, "count")
			if err == nil {
				_, err = s.client.Put(ctx, "count", string(count.Kvs[0].Value)+"+")
			}
			if holders.Add(-1); err != nil {
				return err
			}
			wantJSON(t, s.post("/v3/lock/unlock", `{"key":<n/%x>}`, sessions[i].Lease()), `200 {H}`)
		}
		return nil
	}))
	equal(t, "the count", s.read("count"), "count="+strings.Repeat("+", clients*rounds))
}

func clientsElection(t *testing.T, s session) {
	first, second := concurrency.NewElection(s.concurrencySession(), "n"), concurrency.NewElection(s.concurrencySession(), "n")
	harness.Check(t, first.Campaign(s.ctx, "one"))
	won := make(chan error, 1)
	go func() { won <- second.Campaign(s.ctx, "three") }()
	s.awaitLine("n", 2)
	observed := concurrency.NewElection(s.concurrencySession(), "n").Observe(s.ctx)
	equal(t, "the leader", string((<-observed).Kvs[0].Value), "one")
	harness.Check(t, first.Proclaim(s.ctx, "two"))
	equal(t, "the leader", string((<-observed).Kvs[0].Value), "two")
	equal(t, "answers to the second candidate", len(won), 0)
	harness.Check(t, first.Resign(s.ctx))
	harness.Check(t, <-won)
	equal(t, "the leader", string((<-observed).Kvs[0].Value), "three")
}

func clientsSTM(t *testing.T, s session) {
	levels := []concurrency.Isolation{concurrency.SerializableSnapshot, concurrency.Serializable, concurrency.RepeatableReads}
	harness.Check(t, together(s.ctx, len(levels), func(ctx context.Context, i int) (err error) {
		for round := 0; round < 10 && err == nil; round++ {
			_, err = concurrency.NewSTM(s.client, func(stm concurrency.STM) error {
				for key, change := range map[string]int{"from": -1, "to": 1} {
					balance, _ := strconv.Atoi(stm.Get(key)) // A missing account holds 0.
					stm.Put(key, strconv.Itoa(balance+change))
				}
				return nil
			}, concurrency.WithIsolation(levels[i]), concurrency.WithAbortContext(ctx))
		}
		return err
	}))
	equal(t, "the accounts", s.read("", clientv3.WithPrefix()), "from=-30 to=30")
}

func TestWaiterAtAStoppingMemberLeavesTheLine(t *testing.T) {
	t.Parallel()
	harness.QuorateOnly(t, "it may leave the waiter's key behind")
	c := harness.Start(t, 3)
	stopping := c.Follower()
	s := at(t, c.Others(stopping)[0])
	holder, held := s.queue("/v3/lock/lock", "")
	<-held
	_, answer := at(t, stopping).queue("/v3/lock/lock", "")
	harness.Check(t, stopping.Stop(s.ctx))
	if got := <-answer; strings.HasPrefix(got, "200") {
		t.Errorf("the waiter got %s", got)
	}
	equal(t, "the keys", s.read("n/", clientv3.WithPrefix()), fmt.Sprintf("n/%x=", holder))
}
