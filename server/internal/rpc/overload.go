package rpc

import (
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/protobuf/proto"
)

// maxEarlyBytes bounds the requests that wait for the gate to open.
const maxEarlyBytes = 128 << 20

// LimitCalls has the gate turn away calls and streams past so many open ones, except those that
// ask how the member is doing. It is called before the first call comes.
func (g *Gate) LimitCalls(most int) { g.maxCalls = int64(most) }

// enter counts a call. Whatever it returns, leave follows.
func (g *Gate) enter(method string) error {
	if g.calls.Add(1) > g.maxCalls && !isProbe(method) {
		return rpctypes.ErrGRPCRequestTooManyRequests
	}
	return nil
}

func (g *Gate) leave() { g.calls.Add(-1) }

// enterEarly counts a request that waits for Open. Whatever it returns, leave follows.
func (g *Gate) enterEarly(request any) (leave func(), err error) {
	message, _ := request.(proto.Message)
	size := int64(proto.Size(message))
	if g.earlyBytes.Add(size) > maxEarlyBytes {
		err = rpctypes.ErrGRPCRequestTooManyRequests
	}
	return func() { g.earlyBytes.Add(-size) }, err
}
