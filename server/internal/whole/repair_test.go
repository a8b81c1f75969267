package whole

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// These are the rules of repair that lie in greetings and folders, where the log's simulator does not reach.

// withKey runs a script on three members that hold a key.
func withKey(t *testing.T, script func(w *world, a, b, c *machine)) {
	inWorld(t, 1, tally{}, func(s *settings) { s.members, s.auth, s.delay = 3, false, 20*time.Millisecond }, func(w *world) {
		w.startAll()
		w.put(w.machines[0])
		script(w, w.machines[0], w.machines[1], w.machines[2])
	})
}

func (w *world) put(m *machine) {
	client := w.connect("", m)
	w.eventually("a write", func(ctx context.Context) error { return errorOf(client.Put(ctx, "k", "v")) })
}

func (w *world) awaitLog(line string) {
	for deadline := w.now() + patience; !strings.Contains(string(must(os.ReadFile(w.log.Name()))), line); time.Sleep(w.settings.delay / 4) {
		if w.now() > deadline {
			w.t.Fatalf("the log lacks %q", line)
		}
	}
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

func TestAMemberThatHasNotCaughtUpSinceItsRepairCannotBeForced(t *testing.T) {
	withKey(t, func(w *world, a, b, c *machine) {
		a.stop()
		a.lose("member/wal")
		a.start()
		w.awaitLog("the cluster has taken this member back")
		a.end(killed)
		a.stop()
		b.stop()
		c.stop()
		a.extraFlags = []string{"--force-new-cluster"}
		w.expectRefusal(a, "has not caught up since its repair")
	})
}

func TestAForkByAnOldCopyRaisesTheAlarm(t *testing.T) {
	withKey(t, func(w *world, a, b, c *machine) {
		writes := func(value string) {
			client := w.connect("", a)
			for range 5 {
				w.eventually("a write", func(ctx context.Context) error { return errorOf(client.Put(ctx, "k", value)) })
			}
			time.Sleep(time.Second)
		}
		b.stop()
		a.stop()
		old := a.image()
		a.start()
		writes("with c")
		c.stop()
		a.stop()
		a.disk = old
		a.start()
		b.start()
		writes("with b")
		c.start()
		admin := w.connect("", b)
		w.eventually("the alarm", func(ctx context.Context) error {
			alarms, err := admin.AlarmList(ctx)
			if err == nil && len(alarms.Alarms) == 0 {
				err = errors.New("there is none")
			}
			return err
		})
	})
}
