package budget

import (
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
)

// Register registers a service with other handlers for some of its methods, by their short names.
func Register(to grpc.ServiceRegistrar, desc grpc.ServiceDesc, service any, handlers map[string]grpc.MethodHandler) {
	desc.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		if handler := handlers[method.MethodName]; handler != nil {
			desc.Methods[i].Handler = handler
		}
	}
	to.RegisterService(&desc, service)
}

// Handler makes a handler of a method that may return a claim, even beside an error.
// The claim lasts until the client has read the answer.
func Handler[In any, Out proto.Message](name string, serve func(context.Context, *In) (Out, *Claim, error)) grpc.MethodHandler {
	info := &grpc.UnaryServerInfo{FullMethod: name}
	answer := func(ctx context.Context, request any) (any, error) {
		response, claim, err := serve(ctx, request.(*In))
		if err != nil {
			claim.Release()
			return nil, err
		}
		return claim.Last(response), nil
	}
	return func(_ any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
		request := new(In)
		if err := decode(request); err != nil {
			return nil, err
		}
		if intercept == nil {
			return answer(ctx, request)
		}
		return intercept(ctx, request, info, answer)
	}
}

// Released is for a caller within the process, whose claim ends with its call.
func Released[R any](response R, claim *Claim, err error) (R, error) {
	claim.Release()
	return response, err
}
