package nothing

import (
	"errors"
	"io"
	"net"
	"net/http"
	"runtime"
	"runtime/debug"
	"strconv"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	grpcproto "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/emptypb"
)

// Command is the first argument with which the benchmark starts itself as this server. It must
// then pass the others to Serve.
const Command = "serve-nothing"

// Serve takes the size of a value, an address for JSON, and addresses for gRPC. It serves for
// ever, with the gRPC options and the room for garbage of a busy quorate.
func Serve(args []string) error {
	if len(args) < 3 {
		return errors.New(Command + " wants the size of a value, an address for JSON and addresses for gRPC")
	}
	size, err := strconv.ParseUint(args[0], 10, 24)
	if err != nil {
		return err
	}
	debug.SetGCPercent(100)
	defer runtime.KeepAlive(make([]byte, 48<<20))

	s := &server{value: make([]byte, size), streams: map[*watchStream]bool{}}
	rpc := grpc.NewServer(grpc.NumStreamWorkers(256), grpc.WriteBufferSize(128<<10),
		grpc.StaticStreamWindowSize(1<<20), grpc.StaticConnWindowSize(16<<20),
		grpc.ForceServerCodecV2(codec{encoding.GetCodecV2(grpcproto.Name)}), grpc.UnknownServiceHandler(agree))
	pb.RegisterKVServer(rpc, s)
	pb.RegisterLeaseServer(rpc, s)
	pb.RegisterWatchServer(rpc, s)
	answer, err := protojson.Marshal(s.keys(shape{keys: 1}))
	if err != nil {
		return err
	}
	gateway := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A client that has gone needs no answer.
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = w.Write(answer)
	})}

	ended := make(chan error, len(args))
	for i, address := range args[1:] {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return err
		}
		serve := rpc.Serve
		if i == 0 {
			serve = gateway.Serve
		}
		go func() { ended <- serve(listener) }()
	}
	return <-ended
}

// agree gives an empty answer to the calls that only prepare a load, such as those of Auth.
func agree(_ any, stream grpc.ServerStream) error { return stream.SendMsg(&emptypb.Empty{}) }

// codec sends what is encoded already without a copy.
type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(v any) (mem.BufferSlice, error) {
	switch answer := v.(type) {
	case *pb.RangeResponse:
		return mem.BufferSlice{mem.SliceBuffer(answer.ProtoReflect().GetUnknown())}, nil
	case *pb.WatchResponse:
		if events := answer.ProtoReflect().GetUnknown(); len(events) > 0 {
			id, err := c.CodecV2.Marshal(&pb.WatchResponse{WatchId: answer.WatchId})
			return append(id, mem.SliceBuffer(events)), err
		}
	}
	return c.CodecV2.Marshal(v)
}
