package differential

import (
	"context"
	"math/rand/v2"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
)

// kinds is what the generator makes, and how often.
var kinds = []struct {
	weight int
	step   func(*Generator) Step
}{
	{22, (*Generator).rangeStep},
	{6, (*Generator).rangeStreamStep},
	{24, (*Generator).putStep},
	{4, (*Generator).deleteStep},
	{26, (*Generator).txnStep},
	{2, (*Generator).compactStep},
	{6, (*Generator).grantStep},
	{2, (*Generator).revokeStep},
	{2, (*Generator).keepAliveStep},
	{4, (*Generator).timeToLiveStep},
	{2, (*Generator).leasesStep},
	{4, (*Generator).watchStep},
	{12, (*Generator).jsonStep},
}

// A Generator makes random steps over so few keys and leases that they collide.
// It follows the oracle's answers only to aim at the edges, and the oracle is
// deterministic, so a seed always gives the same steps.
type Generator struct {
	rand      *rand.Rand
	revision  int64
	compacted int64
	fragile   map[int64]bool // revisions not to compact at; see mayRecreateKey
	generated int64          // the stand-in for the newest lease whose ID the server chose
	watches   int            // how many are open
}

// NewGenerator returns the generator for a seed.
func NewGenerator(seed uint64) *Generator {
	return &Generator{rand: rand.New(rand.NewPCG(seed, 0)), revision: 1, fragile: map[int64]bool{}, generated: firstStandIn}
}

// Next returns the next step.
func (g *Generator) Next() Step {
	total := 0
	for _, kind := range kinds {
		total += kind.weight
	}
	i := 0
	for n := g.rand.IntN(total); n >= kinds[i].weight; i++ {
		n -= kinds[i].weight
	}
	return kinds[i].step(g)
}

// Observe takes the oracle's answer to a step.
func (g *Generator) Observe(step Step, answer proto.Message) {
	if revision := revisionOf(answer); revision != 0 {
		g.revision = max(g.revision, revision)
		switch r := step.Request.(type) {
		case *pb.CompactionRequest:
			g.compacted = r.Revision
		case *pb.TxnRequest:
			g.fragile[g.revision] = g.fragile[g.revision] || mayRecreateKey(r)
		}
	}
}

func (g *Generator) percent(p int) bool { return g.rand.IntN(100) < p }

func pick[T any](g *Generator, choices ...T) T { return choices[g.rand.IntN(len(choices))] }

// rarely returns one of the choices in p percent of calls, and else the zero value.
func rarely[T any](g *Generator, p int, choices ...T) (zero T) {
	if g.percent(p) {
		return pick(g, choices...)
	}
	return zero
}

// unary makes the step for a plain call. The method is as in pb.KVClient.Put.
func unary[Client any, Req, Resp proto.Message](name string, client func(*Side) Client,
	method func(Client, context.Context, Req, ...grpc.CallOption) (Resp, error), request Req,
) Step {
	return Step{name, request, func(ctx context.Context, s *Side) (proto.Message, error) {
		return method(client(s), ctx, localize(s, request))
	}}
}
