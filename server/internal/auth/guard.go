package auth

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
	"github.com/quorate-db/quorate/server/internal/auth/token"
	"github.com/quorate-db/quorate/server/internal/replica"
)

const (
	// maxAttempts bounds how often a request is made again because users or roles changed under it.
	maxAttempts = 8
	// briefWait bounds the catching up for a call that a struggling member must still answer.
	briefWait = time.Second
)

// Log is what a Guard needs of the log.
type Log interface {
	replica.Log
	ProposeFor(ctx context.Context, caller *commandpb.Caller, kind commandpb.Kind, body proto.Message) (proto.Message, error)
	Leadership() consensus.Leadership
}

// Guard judges clients' calls. It is also the Log for services whose commands are their clients'.
type Guard struct {
	Log
	State  *State
	Store  *mvcc.Store
	Tokens token.Options
	// CertificateNames lets the common name of a verified certificate name a user.
	CertificateNames bool
}

// Propose orders a command in the name of the client of ctx.
func (g *Guard) Propose(ctx context.Context, kind commandpb.Kind, body proto.Message) (proto.Message, error) {
	for attempt := 1; ; attempt++ {
		rights, err := g.recognise(ctx, g.Barrier)
		if err != nil {
			return nil, err
		}
		response, err := g.ProposeFor(ctx, rights.Caller, kind, body)
		// The command changed nothing, and by applying it this member has caught up.
		lagged := err != nil && g.State.committed.Load() != rights.Policy &&
			(errors.Is(err, rpctypes.ErrGRPCAuthOldRevision) || errors.Is(err, rpctypes.ErrGRPCUserEmpty))
		if !lagged || attempt == maxAttempts {
			return response, err
		}
	}
}

// Caller returns the name in which Propose would order a command.
func (g *Guard) Caller(ctx context.Context) (*commandpb.Caller, error) {
	rights, err := g.recognise(ctx, g.Barrier)
	return rights.Caller, err
}

// recognise is rights for a member that may not have heard of a login yet.
func (g *Guard) recognise(ctx context.Context, catchUp func(context.Context) error) (policy.Rights, error) {
	rights, err := g.rights(ctx)
	if err == nil || !g.Tokens.Simple {
		return rights, err
	}
	if err := catchUp(ctx); err != nil {
		return rights, err
	}
	return g.rights(ctx)
}

// rights returns what the client of ctx may do, as far as this member knows.
func (g *Guard) rights(ctx context.Context) (policy.Rights, error) {
	return g.rightsUnder(ctx, g.State.committed.Load())
}

func (g *Guard) rightsUnder(ctx context.Context, p *policy.Policy) (policy.Rights, error) {
	if !p.Enabled() {
		return policy.Rights{Policy: p}, nil
	}
	caller, err := g.caller(ctx, p.Revision())
	leaseKeys := func(id int64) [][]byte { return g.Store.LeaseKeys(mvcc.LeaseID(id)) }
	return policy.Rights{Policy: p, Caller: caller, LeaseKeys: leaseKeys}, err
}

// catchUp is Barrier for a call that etcd answers without a quorum. It waits only while there
// is a leader to ask.
func (g *Guard) catchUp(ctx context.Context) error {
	for l := g.Leadership(); l.Leader != 0; l = g.Leadership() {
		term, cancel := context.WithCancel(ctx)
		go func() {
			defer cancel()
			select {
			case <-l.Changed:
			case <-term.Done():
			}
		}()
		err := g.Barrier(term)
		changed := term.Err() != nil && ctx.Err() == nil
		cancel()
		if err == nil || !changed {
			return err
		}
	}
	return nil
}

// catchUpBriefly is catchUp, but after briefWait goes on with what the member knows.
func (g *Guard) catchUpBriefly(ctx context.Context) error {
	brief, cancel := context.WithTimeout(ctx, briefWait)
	defer cancel()
	_ = g.catchUp(brief)
	return ctx.Err()
}
