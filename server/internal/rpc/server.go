package rpc

import (
	"math"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
)

const (
	// receiveSlack is how far past --max-request-bytes etcd reads a message, to refuse it
	// with its own error instead of gRPC's.
	receiveSlack = 512 << 10
	// streamWorkers keep their grown stacks between calls. Calls beyond them get a goroutine each.
	streamWorkers = 256
	// Windows of a fixed size spare the pings with which gRPC measures a connection. A
	// stream's window is also the most that a client can make us hold for it unread.
	streamWindow     = 1 << 20
	connectionWindow = 16 << 20
	// writeBuffer lets the responses of a large batch leave in few system calls.
	writeBuffer = 128 << 10
)

// NewServer returns a server with no services, all of whose calls pass the gate.
func NewServer(gate *Gate, maxRequestBytes int) *grpc.Server {
	return grpc.NewServer(
		grpc.ForceServerCodecV2(codec{}),
		grpc.UnaryInterceptor(gate.unary),
		grpc.StreamInterceptor(gate.stream),
		grpc.UnknownServiceHandler(refuse),
		grpc.MaxRecvMsgSize(maxRequestBytes+receiveSlack),
		grpc.MaxSendMsgSize(math.MaxInt32),
		grpc.NumStreamWorkers(streamWorkers),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.WriteBufferSize(writeBuffer),
		// etcd's default. gRPC's own would hang up on clients that ping every few seconds.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second}),
		// The store is closed after the server, and must outlive every handler.
		grpc.WaitForHandlers(true),
	)
}

func refuse(_ any, stream grpc.ServerStream) error {
	method, _ := grpc.MethodFromServerStream(stream)
	return unimplemented(method)
}
