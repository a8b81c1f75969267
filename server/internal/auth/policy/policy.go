package policy

import (
	"slices"

	"github.com/tidwall/btree"
	"go.etcd.io/etcd/api/v3/authpb"
)

// Root names the user without whom auth cannot be on, and the role that may do everything.
const Root = "root"

// Revision counts the changes to a policy. Zero is no revision.
type Revision uint64

// FirstRevision is that of a cluster which has never had a user or a role.
const FirstRevision Revision = 1

// Policy is the users and roles at one point of the log.
type Policy struct {
	enabled  bool
	revision Revision
	users    *btree.Map[string, *authpb.User] // each with its roles in order
	roles    *btree.Map[string, *role]
}

// role is a role's record, and the keys that follow from it.
type role struct {
	record *authpb.Role
	keys   [accesses]spans
}

// New returns the policy of stored records, and keeps them.
func New(enabled bool, revision Revision, users []*authpb.User, roles []*authpb.Role) *Policy {
	p := &Policy{enabled, revision, new(btree.Map[string, *authpb.User]), new(btree.Map[string, *role])}
	for _, u := range users {
		slices.Sort(u.Roles)
		p.users.Set(string(u.Name), u)
	}
	for _, r := range roles {
		p.roles.Set(string(r.Name), newRole(r))
	}
	return p
}

// Enabled reports whether auth is on. While it is off, everybody may do everything.
func (p *Policy) Enabled() bool { return p.enabled }

// Revision returns the policy's revision.
func (p *Policy) Revision() Revision { return p.revision }

// User returns a user's record, or nil.
func (p *Policy) User(name string) *authpb.User {
	u, _ := p.users.Get(name)
	return u
}

// Role returns a role's record, or nil. Root can be granted without having one.
func (p *Policy) Role(name string) *authpb.Role {
	if r, found := p.roles.Get(name); found {
		return r.record
	}
	return nil
}

// Users returns the users' names in order.
func (p *Policy) Users() []string { return p.users.Keys() }

// Roles returns the roles' names in order.
func (p *Policy) Roles() []string { return p.roles.Keys() }

// HasRole reports whether a user exists and was granted a role.
func (p *Policy) HasRole(user, role string) bool {
	_, found := slices.BinarySearch(p.User(user).GetRoles(), role)
	return found
}
