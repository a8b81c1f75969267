package measure

import (
	"context"
	"errors"
	"fmt"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// answerTime is how long a running cluster may take over its first answers.
const answerTime = 30 * time.Second

// reach connects to a running cluster, by the URLs that the user gave and no others.
func (t *target) reach(ctx context.Context, system System) (err error) {
	ctx, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	for _, url := range system.endpoints {
		d, err := t.dial(system.tls, url)
		if err != nil {
			return err
		}
		switch leads, err := d.leads(ctx); {
		case err != nil:
			return fmt.Errorf("asking %s for its status: %w", url, err)
		case leads:
			t.leader = d
		case t.follower == nil:
			t.follower = d
		}
	}
	if t.leader == nil {
		return errors.New("none of the URLs is the leader's: name every member")
	}
	t.all, err = t.dial(system.tls, system.endpoints...)
	return err
}

// visit is reach for a trial that writes. Its keys are deleted even after an interrupt.
func (t *target) visit(ctx context.Context, system System) error {
	if err := t.reach(ctx, system); err != nil {
		return err
	}
	t.onClose(func() error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), answerTime)
		defer cancel()
		if _, err := t.leader.client.Delete(ctx, t.prefix, clientv3.WithPrefix()); err != nil {
			return fmt.Errorf("deleting the keys under %s: %w", t.prefix, err)
		}
		return nil
	})
	return nil
}

func countMembers(ctx context.Context, system System) (n int, err error) {
	ctx, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	t := newTarget()
	defer t.close(&err)
	if err := t.reach(ctx, system); err != nil {
		return 0, err
	}
	list, err := pb.NewClusterClient(t.leader.client.ActiveConnection()).MemberList(ctx, &pb.MemberListRequest{})
	return len(list.GetMembers()), err
}
