package machine_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/cluster"
	"github.com/quorate-db/quorate/server/internal/kv"
	"github.com/quorate-db/quorate/server/internal/lease"
	"github.com/quorate-db/quorate/server/internal/machine"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type member struct {
	*machine.Machine
	store    *mvcc.Store
	leases   lease.State
	profiles cluster.Profiles
}

func newMember(t *testing.T) *member {
	m := &member{store: must(mvcc.Open("store", mvcc.Options{FS: vfs.NewMem()}))}
	t.Cleanup(func() { m.store.Close() })
	m.Machine = must(machine.New(m.store, kv.NewApplier(m.leases.Exists), &m.leases, &m.profiles))
	return m
}

func (m *member) apply(awaited bool, log ...[]byte) ([]machine.Result, error) {
	var commands []consensus.Command
	for _, data := range log {
		commands = append(commands, consensus.Command{Data: data, Awaited: awaited})
	}
	return m.Apply(commands, consensus.Checkpoint{Slot: m.Checkpoint().Slot + 1})
}

func command(kind commandpb.Kind, body proto.Message) []byte {
	return must(machine.Encode(kind, nil, body))
}

func grant(id int64) []byte {
	return command(commandpb.Kind_KIND_LEASE_GRANT, &pb.LeaseGrantRequest{ID: id, TTL: 5})
}

func put(key string, lease int64) []byte {
	return command(commandpb.Kind_KIND_PUT, &pb.PutRequest{Key: []byte(key), Lease: lease})
}

func TestEncodeWritesTheSchemasEnvelope(t *testing.T) {
	body, caller := &pb.PutRequest{Key: []byte("k"), Value: make([]byte, 300)}, &commandpb.Caller{User: "root", AuthRevision: 3}
	want := must(proto.Marshal(&commandpb.Command{Kind: commandpb.Kind_KIND_PUT, Body: must(proto.Marshal(body)), Caller: caller}))
	if got := must(machine.Encode(commandpb.Kind_KIND_PUT, caller, body)); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestACommandThatIsNotUnderstoodStopsTheBatch(t *testing.T) {
	for want, data := range map[string][]byte{
		"unknown kind 999": command(999, &pb.PutRequest{}),
		"malformed":        {0xff},
		"KIND_TXN":         must(proto.Marshal(&commandpb.Command{Kind: commandpb.Kind_KIND_TXN, Body: []byte{0xff}})),
	} {
		m := newMember(t)
		if _, err := m.apply(true, put("a", 0), data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if m.store.Revision() != 1 || m.Checkpoint().Slot != 0 {
			t.Errorf("%s: a part of the batch was kept", want)
		}
	}
}

// One member awaits its commands, one does not, and one with other state restores a snapshot.
func TestMembersEndUpAlike(t *testing.T) {
	awaiting, quiet, restored := newMember(t), newMember(t), newMember(t)
	profile := &commandpb.MemberProfile{Id: 7, Name: "seven"}
	early := [][]byte{
		grant(1), grant(2), put("a", 1), put("b", 1), put("c", 2),
		command(commandpb.Kind_KIND_LEASE_TICK, &commandpb.LeaseTick{Now: 2_500_000}),
		command(commandpb.Kind_KIND_MEMBER_PUBLISH, profile),
	}
	must(awaiting.apply(true, early...))
	must(quiet.apply(false, early...))

	must(restored.apply(false, grant(3), command(commandpb.Kind_KIND_MEMBER_PUBLISH, &commandpb.MemberProfile{Id: 8})))
	var image bytes.Buffer
	snapshot := must(awaiting.Snapshot())
	must(snapshot.WriteTo(&image))
	if err := errors.Join(snapshot.Close(), restored.Restore(&image)); err != nil {
		t.Fatal(err)
	}
	if !proto.Equal(restored.profiles.Of(7), profile) || restored.profiles.Of(8) != nil {
		t.Error("the profiles were not reloaded")
	}

	late := [][]byte{
		put("d", 3),
		command(commandpb.Kind_KIND_LEASE_RENEW, &commandpb.LeaseRenew{Ids: []int64{2, 3}}),
		command(commandpb.Kind_KIND_LEASE_EXPIRE, &commandpb.LeaseExpire{Leases: []*commandpb.LeaseExpire_Timed{{Id: 1, Renewal: 1}, {Id: 2, Renewal: 2}}}),
	}
	results := must(awaiting.apply(true, late...))
	if !errors.Is(results[0].Err, mvcc.ErrLeaseNotFound) || !proto.Equal(results[1].Response, &commandpb.LeaseRenewed{Ttls: []int64{5, 0}}) {
		t.Errorf("got %v", results)
	}
	if awaiting.store.Revision() != 5 || awaiting.leases.Exists(1) || !awaiting.leases.Exists(2) {
		t.Errorf("at revision %d; want 5, with lease 2 alone", awaiting.store.Revision())
	}
	want := must(awaiting.store.Hash(t.Context()))
	for _, m := range []*member{quiet, restored} {
		must(m.apply(false, late...))
		if got := must(m.store.Hash(t.Context())); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}
