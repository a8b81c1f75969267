package whole

import (
	"context"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// These are the rules of repair that lie in greetings and folders, where the log's simulator does not reach.

// withKey runs a script on three members that hold a key.
func withKey(t *testing.T, script func(w *world, a, b, c *machine)) {
	inWorld(t, 1, tally{}, func(s *settings) { s.members, s.auth = 3, false }, func(w *world) {
		w.startAll()
		w.put(w.machines[0])
		script(w, w.machines[0], w.machines[1], w.machines[2])
	})
}

func (w *world) put(m *machine) {
	client := w.connect("", m)
	w.eventually("a write", func(ctx context.Context) error { return errorOf(client.Put(ctx, "k", "v")) })
}

func (m *machine) wipe() {
	m.stop()
	m.lose("")
}

// expectRefusal starts a member, and demands that it ends for a reason before it is ready.
func (w *world) expectRefusal(m *machine, reason string) {
	m.refusal = make(chan error, 1)
	defer func() { m.stop(); m.refusal = nil }()
	m.start()
	select {
	case err := <-m.refusal:
		if !strings.Contains(err.Error(), reason) || !m.lost.Load() {
			w.fail("%v ended with %q, not for %q, or was ready before", m, err, reason)
		}
	case <-time.After(patience):
		w.fail("%v runs on, where it should end for %q", m, reason)
	}
}

func TestRuleWipedMembersWithNoQuorumServeNothing(t *testing.T) {
	withKey(t, func(w *world, _, b, c *machine) {
		b.wipe()
		c.wipe()
		b.start()
		c.start()
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		if r, err := w.connect("", b).Get(ctx, "k", clientv3.WithSerializable()); err == nil {
			w.fail("%v served %v", b, r.Kvs)
		}
	})
}

func TestRuleAReplacedFolderStaysOut(t *testing.T) {
	withKey(t, func(w *world, a, _, _ *machine) {
		a.stop()
		replaced := a.image()
		a.wipe()
		w.startAll()
		a.wipe()
		a.disk = replaced
		w.expectRefusal(a, "refused for good")
	})
}

func TestRuleARemovedMemberStaysOut(t *testing.T) {
	withKey(t, func(w *world, a, b, _ *machine) {
		ctx := context.Background()
		id := must(w.connect("", a).Status(ctx, a.clientURL())).Header.MemberId
		a.wipe()
		admin := w.connect("", b)
		w.eventually("a member is removed", func(ctx context.Context) error { return errorOf(admin.MemberRemove(ctx, id)) })
		time.Sleep(time.Second)
		w.expectRefusal(a, "has been removed")
	})
}

func TestRuleTwoHistoriesStayApart(t *testing.T) {
	withKey(t, func(w *world, a, _, _ *machine) {
		a.wipe() // A folder that an epoch has named would pass, but for its history.
		w.startAll()
		a.stop()
		ofFirstHistory := a.image()
		for _, m := range w.machines {
			m.wipe()
		}
		w.startAll()
		w.put(a)
		a.wipe()
		a.disk = ofFirstHistory
		w.expectRefusal(a, "founded or restored twice")
	})
}
