package concurrency

import (
	"bytes"
	"context"
	"errors"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/quorate-db/quorate/mvcc"
	epb "github.com/quorate-db/quorate/proto/v3electionpb"
)

var (
	errNotLeader   = errors.New("election: not leader")
	errNoLeader    = errors.New("election: no leader")
	errNoLeaderKey = errors.New(`"leader" field must be provided`)
)

// Election implements etcd's Election service.
type Election struct {
	epb.UnimplementedElectionServer
	Services
}

// Campaign implements epb.ElectionServer. A candidate that campaigns again keeps its place.
func (e *Election) Campaign(ctx context.Context, r *epb.CampaignRequest) (*epb.CampaignResponse, error) {
	j, err := e.join(ctx, r.Name, r.Lease, r.Value)
	if err == nil && !bytes.Equal(j.value, r.Value) {
		_, err = e.proclaim(ctx, j.place, r.Value)
	}
	if err == nil && !j.first {
		_, err = e.await(ctx, j.place, errNotLeader)
	}
	if err != nil {
		return nil, asEtcd(err)
	}
	return &epb.CampaignResponse{Header: j.header, Leader: &epb.LeaderKey{Name: r.Name, Key: j.key, Rev: j.created, Lease: j.lease}}, nil
}

// Proclaim implements epb.ElectionServer.
func (e *Election) Proclaim(ctx context.Context, r *epb.ProclaimRequest) (*epb.ProclaimResponse, error) {
	if r.Leader == nil {
		return nil, errNoLeaderKey
	}
	header, err := e.proclaim(ctx, placeOf(r.Leader), r.Value)
	if err != nil {
		return nil, asEtcd(err)
	}
	return &epb.ProclaimResponse{Header: header}, nil
}

func (e *Election) proclaim(ctx context.Context, p place, value []byte) (*pb.ResponseHeader, error) {
	if p.created == 0 {
		return nil, errNotLeader // The comparison would hold for a key that does not exist.
	}
	response, err := e.KV.Txn(ctx, p.ifKept(put(&pb.PutRequest{Key: p.key, Value: value, Lease: p.lease, IgnoreLease: p.lease == 0})))
	if err != nil {
		return nil, err
	}
	if !response.Succeeded {
		return nil, errNotLeader
	}
	return response.Header, nil
}

// Resign implements epb.ElectionServer. It is no error if the place is gone already.
func (e *Election) Resign(ctx context.Context, r *epb.ResignRequest) (*epb.ResignResponse, error) {
	if r.Leader == nil {
		return nil, errNoLeaderKey
	}
	response, err := e.leave(ctx, placeOf(r.Leader))
	if err != nil {
		return nil, asEtcd(err)
	}
	return &epb.ResignResponse{Header: response.Header}, nil
}

// Leader implements epb.ElectionServer.
func (e *Election) Leader(ctx context.Context, r *epb.LeaderRequest) (*epb.LeaderResponse, error) {
	response, err := e.KV.Range(ctx, line(r.Name).first())
	if err != nil {
		return nil, asEtcd(err)
	}
	if len(response.Kvs) == 0 {
		return nil, errNoLeader
	}
	return &epb.LeaderResponse{Header: response.Header, Kv: response.Kvs[0]}, nil
}

// Observe implements epb.ElectionServer.
func (e *Election) Observe(r *epb.LeaderRequest, stream epb.Election_ObserveServer) error {
	o := observer{Services: e.Services, line: r.Name, stream: stream}
	for {
		if err := o.followLeader(stream.Context()); err != nil && !errors.Is(err, mvcc.ErrCompacted) {
			return asEtcd(err)
		}
	}
}

type observer struct {
	Services
	line   line
	stream epb.Election_ObserveServer
	last   *mvccpb.KeyValue // what the client was told last
	err    error            // of sending
}

// followLeader reports the present leader, or else the next, until it is gone.
func (o *observer) followLeader(ctx context.Context) error {
	now, err := o.KV.Range(ctx, o.line.first())
	if err != nil {
		return err
	}
	request := &pb.WatchCreateRequest{Key: o.line.start(), RangeEnd: o.line.end(), StartRevision: now.Header.Revision + 1}
	var leader []byte
	if len(now.Kvs) > 0 {
		leader = now.Kvs[0].Key
		request.Key, request.RangeEnd = leader, nil
		if !o.report(now.Header, now.Kvs[0]) {
			return o.err
		}
	}
	err = o.Watch.Follow(ctx, func(header *pb.ResponseHeader, event *mvccpb.Event) bool {
		if leader == nil {
			leader = event.Kv.Key // The line was empty, so this is the put of its first key.
		}
		return !bytes.Equal(event.Kv.Key, leader) || event.Type == mvccpb.Event_PUT && o.report(header, event.Kv)
	}, request)
	if err != nil {
		return err
	}
	return o.err
}

// report tells the client of a leader's value, unless it knows, and returns whether all is well.
func (o *observer) report(header *pb.ResponseHeader, kv *mvccpb.KeyValue) bool {
	if kv.ModRevision != o.last.GetModRevision() || !bytes.Equal(kv.Key, o.last.GetKey()) {
		o.last, o.err = kv, o.stream.Send(&epb.LeaderResponse{Header: header, Kv: kv})
	}
	return o.err == nil
}

func placeOf(k *epb.LeaderKey) place {
	return place{line: k.Name, key: k.Key, lease: k.Lease, created: k.Rev}
}
