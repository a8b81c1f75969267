package measure

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strconv"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/grpc"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/ports"
)

// NothingCommand is the first argument with which this program starts itself as the server
// that does nothing. The program must then pass the others to ServeNothing.
const NothingCommand = "serve-nothing"

// ServeNothing takes an address and the size of a value, and answers puts and gets at once,
// for ever. Its gRPC options and its room for garbage are those of quorate.
func ServeNothing(args []string) error {
	if len(args) != 2 {
		return errors.New(NothingCommand + " wants an address and the size of a value")
	}
	size, err := strconv.ParseUint(args[1], 10, 24)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", args[0])
	if err != nil {
		return err
	}
	debug.SetGCPercent(100)
	defer runtime.KeepAlive(make([]byte, 48<<20))
	server := grpc.NewServer(grpc.NumStreamWorkers(256), grpc.WriteBufferSize(128<<10),
		grpc.StaticStreamWindowSize(1<<20), grpc.StaticConnWindowSize(16<<20))
	header := &pb.ResponseHeader{ClusterId: 1, MemberId: 1, Revision: 1}
	pb.RegisterKVServer(server, idler{
		put: &pb.PutResponse{Header: header},
		get: &pb.RangeResponse{Header: header, Count: 1, Kvs: []*mvccpb.KeyValue{{Value: make([]byte, size)}}},
	})
	return server.Serve(listener)
}

type idler struct {
	pb.UnimplementedKVServer
	put *pb.PutResponse
	get *pb.RangeResponse
}

func (i idler) Put(context.Context, *pb.PutRequest) (*pb.PutResponse, error) { return i.put, nil }

func (i idler) Range(context.Context, *pb.RangeRequest) (*pb.RangeResponse, error) {
	return i.get, nil
}

// startNothing starts that server as a process of its own, as the real ones are.
func (t *target) startNothing(ctx context.Context, settings Settings) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := t.makeDir(settings.Dir)
	if err != nil {
		return err
	}
	reserved, err := ports.Reserve(1)
	if err != nil {
		return err
	}
	t.onClose(func() error { ports.Release(reserved); return nil })
	p, err := cluster.Spawn(dir, filepath.Join(dir, "log"), self, NothingCommand, reserved[0].Addr(), strconv.Itoa(settings.ValueSize))
	if err != nil {
		return err
	}
	t.onClose(func() error { p.Kill(); return nil })
	t.processes = []*cluster.Process{p}
	if t.leader, err = t.dial(reserved[0].URL(), nil); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	return cluster.Poll(ctx, func(ctx context.Context) error {
		_, err := t.leader.client.Get(ctx, t.prefix)
		return err
	})
}
