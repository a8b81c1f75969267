package measure

import (
	"context"
	"errors"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

const root, user, password = "root", "user", "secret"

// asUser turns Auth on for one step. Its clients have a password, and a role with only their keys.
func asUser(run runner) runner {
	return func(ctx context.Context, s *stage) (err error) {
		if err := s.once("the users", func() error { return addUsers(ctx, s.client, s.prefix) }); err != nil {
			return err
		}
		if _, err := s.client.AuthEnable(ctx); err != nil {
			return err
		}
		admin, err := s.logIn(root)
		if err != nil {
			return err
		}
		defer admin.client.Close()
		if s.door, err = s.logIn(user); err != nil {
			return err
		}
		defer s.client.Close()
		err = run(ctx, s)
		_, disabling := admin.client.AuthDisable(ctx)
		// A linearizable read at each member waits until it has applied that.
		for _, d := range []*door{s.leader, s.follower} {
			if d != nil && disabling == nil {
				_, disabling = d.client.Get(ctx, s.prefix)
			}
		}
		return errors.Join(err, disabling)
	}
}

func addUsers(ctx context.Context, auth clientv3.Auth, prefix string) error {
	var errs []error
	for _, name := range []string{root, user} {
		_, addingRole := auth.RoleAdd(ctx, name)
		_, addingUser := auth.UserAdd(ctx, name, password)
		_, granting := auth.UserGrantRole(ctx, name, name)
		errs = append(errs, addingRole, addingUser, granting)
	}
	_, err := auth.RoleGrantPermission(ctx, user, prefix, clientv3.GetPrefixRangeEnd(prefix), clientv3.PermissionType(clientv3.PermReadWrite))
	return errors.Join(append(errs, err)...)
}

// logIn returns a door like d, whose client the caller must close.
func (d *door) logIn(name string) (*door, error) {
	client, err := clientv3.New(clientv3.Config{Endpoints: d.urls, TLS: d.tls, Username: name, Password: password, Logger: zap.NewNop()})
	return &door{client, d.urls, d.tls}, err
}
