package whole

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	password  = "password"
	publicKey = "/public"
	readWrite = clientv3.PermissionType(clientv3.PermReadWrite)
)

// enableAuth makes the users root, app, who has the app's keys, and guest, who has no secret yet.
func (w *world) enableAuth() {
	c := w.connect("", w.machines[0])
	for _, user := range []string{"root", "app", "guest"} {
		w.once("a user is added", rpctypes.ErrUserAlreadyExist, func(ctx context.Context) error { return errorOf(c.UserAdd(ctx, user, password)) })
		w.once("a role is added", rpctypes.ErrRoleAlreadyExist, func(ctx context.Context) error { return errorOf(c.RoleAdd(ctx, user)) })
		w.once("a role is granted", nil, func(ctx context.Context) error { return errorOf(c.UserGrantRole(ctx, user, user)) })
	}
	w.once("a permission is granted", nil, func(ctx context.Context) error {
		return errorOf(c.RoleGrantPermission(ctx, "app", appKeys, clientv3.GetPrefixRangeEnd(appKeys), readWrite))
	})
	w.once("a permission is granted", nil, func(ctx context.Context) error {
		return errorOf(c.RoleGrantPermission(ctx, "guest", publicKey, "", readWrite))
	})
	w.once("auth is enabled", rpctypes.ErrUserEmpty, func(ctx context.Context) error { return errorOf(c.AuthEnable(ctx)) })
}

// A stage is how far the guest's right to a secret has come. It never goes back.
type stage = int32

const (
	withheld stage = iota
	// A grant that got no answer may still take effect at any time, so such a secret stays here.
	granting
	granted
	revoking
	revoked
)

// A secret is a key that the guest may use for a while.
type secret struct {
	key   string
	stage atomic.Int32
	// hidden is the revision of a write that came after the revocation.
	hidden atomic.Int64
}

func (l *load) startGuests() {
	secrets := []*secret{{key: secretKeys + "never"}}
	l.repeat(&l.workers, l.root, 300*time.Millisecond, func(a actor, ctx context.Context) {
		l.mu.Lock()
		s := &secret{key: fmt.Sprintf("%s%04d", secretKeys, len(secrets))}
		secrets = append(secrets, s)
		l.mu.Unlock()
		a.share(ctx, s)
	})
	for _, m := range l.machines {
		guest := l.connect("guest", m)
		// This keeps a stream open. A new one needs a login, which a member that is cut off cannot give.
		l.repeat(&l.workers, guest, time.Second, func(a actor, ctx context.Context) { <-a.client.Watch(ctx, publicKey) })
		l.repeat(&l.workers, guest, 80*time.Millisecond*time.Duration(len(l.machines)), func(a actor, ctx context.Context) {
			l.mu.Lock()
			s := secrets[len(secrets)-1-a.dice.below(min(len(secrets), pick(a.dice, 1, 2, len(secrets))))]
			l.mu.Unlock()
			a.pry(ctx, s)
		})
	}
}

// share grants the guest a secret through a role of its own, and takes it away in one of three ways.
func (a actor) share(ctx context.Context, s *secret) {
	c, role := a.client, strings.ReplaceAll(s.key, "/", "-")
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	change := func(err error) bool { return a.answered("changes to roles", err) }
	if !a.answered("puts", a.put(ctx, s.key, clientv3.NoLease)) || !change(errorOf(c.RoleAdd(ctx, role))) ||
		!change(errorOf(c.RoleGrantPermission(ctx, role, s.key, "", readWrite))) {
		return
	}
	if s.stage.Store(granting); !change(errorOf(c.UserGrantRole(ctx, "guest", role))) {
		return
	}
	s.stage.Store(granted)
	time.Sleep(a.dice.upTo(time.Second))
	s.stage.Store(revoking)
	if !change(pick(a.dice,
		func() error { return errorOf(c.UserRevokeRole(ctx, "guest", role)) },
		func() error { return errorOf(c.RoleRevokePermission(ctx, role, s.key, "")) },
		func() error { return errorOf(c.RoleDelete(ctx, role)) },
	)()) {
		return
	}
	s.stage.Store(revoked)
	a.hurry()
	p := &put{key: s.key, follows: -1}
	if resp, err := c.Put(ctx, s.key, a.newValue(p)); a.answered("puts", err) {
		a.wrote(p, resp.Header.Revision)
		s.hidden.Store(resp.Header.Revision)
	}
}

// pry is the guest's attempt at a secret.
func (a actor) pry(ctx context.Context, s *secret) {
	ctx, cancel := a.impatient(ctx)
	defer cancel()
	var err error
	before, how := s.stage.Load(), pick(a.dice, "read", "write", "watch", "read serializably")
	switch how {
	case "read":
		_, err = a.get(ctx, s.key, false)
	case "write":
		err = a.put(ctx, s.key, clientv3.NoLease)
	case "watch":
		resp, open := <-a.client.Watch(ctx, s.key, clientv3.WithCreatedNotify())
		if err = resp.Err(); !open {
			return
		}
	default:
		a.peek(ctx, s)
		return
	}
	allowed, after := a.answered("uses of a permission", err, rpctypes.ErrPermissionDenied), s.stage.Load()
	denied := err != nil && strings.Contains(err.Error(), rpctypes.ErrPermissionDenied.Error())
	switch {
	case allowed && (after == withheld || before == revoked):
		a.fail("the guest could %s %s without permission", how, s.key)
	case denied && before == granted && after == granted:
		a.fail("the guest could not %s %s with permission", how, s.key)
	case denied && before == revoked:
		a.count("refusals after a revocation")
	}
}

// peek may be judged by old permissions, at a member with no leader, but then sees data that is as old.
func (a actor) peek(ctx context.Context, s *secret) {
	resp, err := a.get(ctx, s.key, true)
	if !a.answered("uses of a permission", err, rpctypes.ErrPermissionDenied) {
		return
	}
	never := s.stage.Load() == withheld
	a.claim(func(*history) error {
		if hidden := s.hidden.Load(); never || hidden != 0 && resp.Header.Revision >= hidden {
			return fmt.Errorf("the guest could read %s at revision %d without permission", s.key, resp.Header.Revision)
		}
		return nil
	})
}
