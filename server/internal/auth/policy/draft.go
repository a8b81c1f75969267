package policy

import (
	"bytes"
	"encoding/base64"
	"errors"
	"slices"

	"go.etcd.io/etcd/api/v3/authpb"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"
)

// ErrNoPassword is etcd's answer to the login of a user without a password, and to a hash that is not base64.
var ErrNoPassword = errors.New("auth: authentication failed, password was given for no password user")

// Draft is the next policy in the making. It takes one change, and is dropped if that fails.
type Draft struct {
	*Policy
	// ChangedUsers and ChangedRoles name the records that were set or deleted.
	ChangedUsers, ChangedRoles []string
	// LoggedOut names the user whose logins the change ends, if any.
	LoggedOut string
	base      Revision
}

// Draft returns a copy to change. It may run beside readers, but not beside another Draft.
func (p *Policy) Draft() *Draft {
	return &Draft{Policy: &Policy{p.enabled, p.revision, p.users.Copy(), p.roles.Copy()}, base: p.revision}
}

// setUser deletes the user if the record is nil.
func (d *Draft) setUser(name string, record *authpb.User) {
	d.revision, d.ChangedUsers = d.base+1, append(d.ChangedUsers, name)
	if record == nil {
		d.users.Delete(name)
	} else {
		d.users.Set(name, record)
	}
}

// setRole deletes the role if the record is nil.
func (d *Draft) setRole(name string, record *authpb.Role) {
	d.revision, d.ChangedRoles = d.base+1, append(d.ChangedRoles, name)
	if record == nil {
		d.roles.Delete(name)
	} else {
		d.roles.Set(name, newRole(record))
	}
}

// Enable turns auth on. Unlike Disable, it takes no revision.
func (d *Draft) Enable(*pb.AuthEnableRequest) error {
	switch {
	case d.User(Root) == nil:
		return rpctypes.ErrGRPCRootUserNotExist
	case !d.HasRole(Root, Root):
		return rpctypes.ErrGRPCRootRoleNotExist
	}
	d.enabled = true
	return nil
}

// Disable turns auth off.
func (d *Draft) Disable(*pb.AuthDisableRequest) error {
	if d.enabled {
		d.enabled, d.revision = false, d.base+1
	}
	return nil
}

// AddUser takes the password from HashedPassword.
func (d *Draft) AddUser(r *pb.AuthUserAddRequest) error {
	switch {
	case r.Name == "":
		return rpctypes.ErrGRPCUserEmpty
	case d.User(r.Name) != nil:
		return rpctypes.ErrGRPCUserAlreadyExist
	}
	options := &authpb.UserAddOptions{NoPassword: r.Options.GetNoPassword()}
	return d.setPassword(&authpb.User{Name: []byte(r.Name), Options: options}, r.HashedPassword)
}

// ChangePassword takes the password from HashedPassword. A user without one gets none.
func (d *Draft) ChangePassword(r *pb.AuthUserChangePasswordRequest) error {
	if d.User(r.Name) == nil {
		return rpctypes.ErrGRPCUserNotFound
	}
	d.LoggedOut = r.Name
	return d.setPassword(proto.CloneOf(d.User(r.Name)), r.HashedPassword)
}

func (d *Draft) setPassword(user *authpb.User, hash string) (err error) {
	if !user.Options.GetNoPassword() {
		if user.Password, err = base64.StdEncoding.DecodeString(hash); err != nil {
			return ErrNoPassword
		}
	}
	d.setUser(string(user.Name), user)
	return nil
}

// DeleteUser deletes any user but root while auth is on.
func (d *Draft) DeleteUser(r *pb.AuthUserDeleteRequest) error {
	switch {
	case d.enabled && r.Name == Root:
		return rpctypes.ErrGRPCInvalidAuthMgmt
	case d.User(r.Name) == nil:
		return rpctypes.ErrGRPCUserNotFound
	}
	d.LoggedOut = r.Name
	d.setUser(r.Name, nil)
	return nil
}

// GrantRole changes nothing if the user has the role.
func (d *Draft) GrantRole(r *pb.AuthUserGrantRoleRequest) error {
	user := proto.CloneOf(d.User(r.User))
	switch {
	case user == nil:
		return rpctypes.ErrGRPCUserNotFound
	case r.Role != Root && d.Role(r.Role) == nil:
		return rpctypes.ErrGRPCRoleNotFound
	}
	if at, has := slices.BinarySearch(user.Roles, r.Role); !has {
		user.Roles = slices.Insert(user.Roles, at, r.Role)
		d.setUser(r.User, user)
	}
	return nil
}

// RevokeRole leaves root its role while auth is on.
func (d *Draft) RevokeRole(r *pb.AuthUserRevokeRoleRequest) error {
	switch {
	case d.enabled && r.Name == Root && r.Role == Root:
		return rpctypes.ErrGRPCInvalidAuthMgmt
	case d.User(r.Name) == nil:
		return rpctypes.ErrGRPCUserNotFound
	case !d.HasRole(r.Name, r.Role):
		return rpctypes.ErrGRPCRoleNotGranted
	}
	d.dropRole(r.Name, r.Role)
	return nil
}

func (d *Draft) dropRole(name, role string) {
	user := proto.CloneOf(d.User(name))
	user.Roles = slices.DeleteFunc(user.Roles, func(held string) bool { return held == role })
	d.setUser(name, user)
}

// AddRole adds a role with no permissions.
func (d *Draft) AddRole(r *pb.AuthRoleAddRequest) error {
	switch {
	case r.Name == "":
		return rpctypes.ErrGRPCRoleEmpty
	case d.Role(r.Name) != nil:
		return rpctypes.ErrGRPCRoleAlreadyExist
	}
	d.setRole(r.Name, &authpb.Role{Name: []byte(r.Name)})
	return nil
}

// DeleteRole also takes the role from its users.
func (d *Draft) DeleteRole(r *pb.AuthRoleDeleteRequest) error {
	switch {
	case d.enabled && r.Role == Root:
		return rpctypes.ErrGRPCInvalidAuthMgmt
	case d.Role(r.Role) == nil:
		return rpctypes.ErrGRPCRoleNotFound
	}
	d.setRole(r.Role, nil)
	for _, user := range d.Users() {
		if d.HasRole(user, r.Role) {
			d.dropRole(user, r.Role)
		}
	}
	return nil
}

// GrantPermission keeps a role's permissions in the order of their keys. As in etcd, it
// replaces one of the same range only if that is the first with its key, and else adds.
func (d *Draft) GrantPermission(r *pb.AuthRoleGrantPermissionRequest) error {
	switch p := r.Perm; {
	case p == nil:
		return rpctypes.ErrGRPCPermissionNotGiven
	case len(p.Key) == 0, len(p.RangeEnd) > 0 && !isOpen(p.RangeEnd) && bytes.Compare(p.Key, p.RangeEnd) >= 0:
		return rpctypes.ErrGRPCInvalidAuthMgmt
	case d.Role(r.Name) == nil:
		return rpctypes.ErrGRPCRoleNotFound
	}
	byKey := func(a, b *authpb.Permission) int { return bytes.Compare(a.Key, b.Key) }
	all := slices.Clone(d.Role(r.Name).KeyPermission)
	if at, found := slices.BinarySearchFunc(all, r.Perm, byKey); found && bytes.Equal(all[at].RangeEnd, r.Perm.RangeEnd) {
		all[at] = r.Perm
	} else {
		all = append(all, r.Perm)
		slices.SortStableFunc(all, byKey)
	}
	d.setRole(r.Name, &authpb.Role{Name: []byte(r.Name), KeyPermission: all})
	return nil
}

// RevokePermission removes the permissions of exactly that range.
func (d *Draft) RevokePermission(r *pb.AuthRoleRevokePermissionRequest) error {
	role := d.Role(r.Role)
	if role == nil {
		return rpctypes.ErrGRPCRoleNotFound
	}
	rest := slices.DeleteFunc(slices.Clone(role.KeyPermission), func(p *authpb.Permission) bool {
		return bytes.Equal(p.Key, r.Key) && bytes.Equal(p.RangeEnd, r.RangeEnd)
	})
	if len(rest) == len(role.KeyPermission) {
		return rpctypes.ErrGRPCPermissionNotGranted
	}
	d.setRole(r.Role, &authpb.Role{Name: role.Name, KeyPermission: rest})
	return nil
}
