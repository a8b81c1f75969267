package autocompact

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
)

// member has a store that is at revision 1000 and gains one each second.
type member struct {
	began                 time.Time
	leadsFrom, failsUntil time.Duration
	compacted             mvcc.Revision
	compactions           []string
}

func (m *member) ID() consensus.MemberID   { return 1 }
func (m *member) Compacted() mvcc.Revision { return m.compacted }

func (m *member) Revision() mvcc.Revision {
	return 1000 + mvcc.Revision(time.Since(m.began)/time.Second)
}

func (m *member) Leadership() consensus.Leadership {
	if time.Since(m.began) < m.leadsFrom {
		return consensus.Leadership{Leader: 2}
	}
	return consensus.Leadership{Leader: 1}
}

func (m *member) Propose(_ context.Context, _ commandpb.Kind, body proto.Message) (proto.Message, error) {
	if time.Since(m.began) < m.failsUntil {
		return nil, errors.New("no quorum")
	}
	m.compacted = mvcc.Revision(body.(*pb.CompactionRequest).Revision)
	m.compactions = append(m.compactions, fmt.Sprint(m.compacted, " at ", time.Since(m.began)))
	return nil, nil
}

func TestSchedules(t *testing.T) {
	for name, c := range map[string]struct {
		policy Policy
		member member
		runFor time.Duration
		want   []string
	}{
		"once in each period":          {KeepFor(time.Minute), member{}, 3 * time.Minute, []string{"1000 at 1m0s", "1060 at 2m0s", "1120 at 3m0s"}},
		"hourly for a longer period":   {KeepFor(3 * time.Hour), member{}, 4 * time.Hour, []string{"1000 at 3h0m0s", "4600 at 4h0m0s"}},
		"a new leader goes on at once": {KeepFor(time.Minute), member{leadsFrom: 5 * time.Minute}, 5 * time.Minute, []string{"1240 at 5m0s"}},
		"a failure is retried soon":    {KeepFor(time.Minute), member{failsUntil: 61 * time.Second}, 2 * time.Minute, []string{"1006 at 1m6s"}},
		"by count, every five minutes": {KeepRevisions(1200), member{}, 10 * time.Minute, []string{"100 at 5m0s", "400 at 10m0s"}},
		"nothing twice":                {KeepRevisions(1200), member{compacted: 100}, 5 * time.Minute, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := &c.member
				m.began = time.Now()
				ctx, cancel := context.WithTimeout(t.Context(), c.runFor+time.Second)
				defer cancel()
				(&Compactor{Policy: c.policy, Log: m, Store: m, Logger: zap.NewNop()}).Run(ctx)
				if !slices.Equal(m.compactions, c.want) {
					t.Errorf("compacted %q, want %q", m.compactions, c.want)
				}
			})
		})
	}
}
