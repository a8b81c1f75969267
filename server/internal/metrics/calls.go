package metrics

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/server/internal/rpc"
)

var (
	methodLabels = []string{"grpc_type", "grpc_service", "grpc_method"}

	startedDesc  = prometheus.NewDesc("grpc_server_started_total", "Calls begun.", methodLabels, nil)
	handledDesc  = prometheus.NewDesc("grpc_server_handled_total", "Calls ended.", append([]string{"grpc_code"}, methodLabels...), nil)
	receivedDesc = prometheus.NewDesc("grpc_server_msg_received_total", "Messages received.", methodLabels, nil)
	sentDesc     = prometheus.NewDesc("grpc_server_msg_sent_total", "Messages sent.", methodLabels, nil)
	requestsDesc = prometheus.NewDesc("etcd_server_client_requests_total", "Calls begun.", []string{"type"}, prometheus.Labels{"client_api_version": "unknown"})
	defragDesc   = prometheus.NewDesc("etcd_disk_defrag_inflight", "Whether a Defragment is running.", nil, nil)
)

// patient are the calls that wait for other clients, and so are never slow.
var patient = []string{"v3lockpb.Lock/Lock", "v3electionpb.Election/Campaign"}

// requestTypes has etcd's name for each call that it times as a request.
var requestTypes = map[string]string{
	"Range": "Range", "Put": "Put", "DeleteRange": "DeleteRange", "Txn": "Txn", "Compact": "Compaction",
	"LeaseGrant": "LeaseGrant", "LeaseRevoke": "LeaseRevoke", "Authenticate": "Authenticate",
}

// calls is the counters of all gRPC methods. It is complete before the first call or scrape.
type calls struct {
	methods   []*method
	durations *prometheus.HistogramVec // nil unless the metrics are extensive
	requests  *prometheus.HistogramVec
	// upkeep has the histograms of the rare calls that etcd times, by full method name.
	upkeep map[string]prometheus.Observer
}

type method struct {
	kind, service, name string
	// Each of these may be nil. The last two take the durations of calls that end so.
	duration, succeeded, failed prometheus.Observer

	started atomic.Uint64
	handled [codes.Unauthenticated + 1]atomic.Uint64
	// These count for streams alone. A unary call's messages follow from its start and end.
	received, sent atomic.Uint64
}

const unary = "unary"

func (c *calls) add(kind, service, name string) *method {
	m := &method{kind: kind, service: service, name: name, succeeded: c.upkeep["/"+service+"/"+name]}
	if request := requestTypes[name]; request != "" {
		m.succeeded, m.failed = c.requests.WithLabelValues(request, "true"), c.requests.WithLabelValues(request, "false")
	}
	if c.durations != nil {
		m.duration = c.durations.WithLabelValues(kind, service, name)
	}
	c.methods = append(c.methods, m)
	return m
}

func (m *method) end(took time.Duration, err error) {
	code := status.Code(err)
	if int(code) >= len(m.handled) {
		code = codes.Unknown
	}
	m.handled[code].Add(1)
	if m.duration != nil {
		m.duration.Observe(took.Seconds())
	}
	if err == nil && m.succeeded != nil {
		m.succeeded.Observe(took.Seconds())
	} else if err != nil && m.failed != nil {
		m.failed.Observe(took.Seconds())
	}
}

func (c *calls) Describe(to chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{startedDesc, handledDesc, receivedDesc, sentDesc, requestsDesc, defragDesc} {
		to <- desc
	}
}

// Collect gives every code, so that a rate sees the first failure.
func (c *calls) Collect(to chan<- prometheus.Metric) {
	var unaries, streams uint64
	for _, m := range c.methods {
		count := func(desc *prometheus.Desc, n uint64, code ...string) {
			to <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n), append(code, m.kind, m.service, m.name)...)
		}
		var ended uint64
		for code := range m.handled {
			handled := m.handled[code].Load()
			count(handledDesc, handled, codes.Code(code).String())
			ended += handled
		}
		if m.name == "Defragment" {
			to <- prometheus.MustNewConstMetric(defragDesc, prometheus.GaugeValue, oneIf(m.started.Load() > ended))
		}
		received, sent := m.received.Load(), m.sent.Load()
		if m.kind == unary {
			received, sent = m.started.Load(), m.handled[codes.OK].Load()
			unaries += received
		} else {
			streams += m.started.Load()
		}
		count(startedDesc, m.started.Load())
		count(receivedDesc, received)
		count(sentDesc, sent)
	}
	to <- prometheus.MustNewConstMetric(requestsDesc, prometheus.CounterValue, float64(unaries), unary)
	to <- prometheus.MustNewConstMetric(requestsDesc, prometheus.CounterValue, float64(streams), "stream")
}

// Registrar returns a registrar whose services are counted.
// Unlike an interceptor, each handler then knows its counters without a search.
func (m *Meter) Registrar(to grpc.ServiceRegistrar) grpc.ServiceRegistrar { return registrar{m, to} }

type registrar struct {
	*Meter
	next grpc.ServiceRegistrar
}

func (r registrar) RegisterService(original *grpc.ServiceDesc, service any) {
	desc := *original
	desc.Methods, desc.Streams = slices.Clone(desc.Methods), slices.Clone(desc.Streams)
	for i, d := range desc.Methods {
		desc.Methods[i].Handler = r.countUnary(r.calls.add(unary, desc.ServiceName, d.MethodName), d.Handler)
	}
	for i, d := range desc.Streams {
		kind := "bidi_stream"
		if !d.ClientStreams {
			kind = "server_stream"
		} else if !d.ServerStreams {
			kind = "client_stream"
		}
		desc.Streams[i].Handler = countStream(r.calls.add(kind, desc.ServiceName, d.StreamName), d.Handler)
	}
	r.next.RegisterService(&desc, service)
}

// origin lets a call be timed by the monotonic clock alone.
var origin = time.Now()

func (r registrar) countUnary(m *method, handle grpc.MethodHandler) grpc.MethodHandler {
	mayBeSlow := !slices.Contains(patient, m.service+"/"+m.name)
	return func(service any, ctx context.Context, decode func(any) error, interceptor grpc.UnaryServerInterceptor) (any, error) {
		m.started.Add(1)
		began := time.Since(origin)
		response, err := handle(service, ctx, decode, interceptor)
		took := time.Since(origin) - began
		if m.end(took, err); took > r.cfg.SlowRequest && mayBeSlow {
			r.logSlow(ctx, m, took, response, err)
		}
		return response, err
	}
}

// logSlow tells nothing of the request's content, which may be secret.
func (r registrar) logSlow(ctx context.Context, m *method, took time.Duration, response any, err error) {
	line := r.log.Check(zap.WarnLevel, "request took too long")
	if line == nil {
		return
	}
	var remote string
	if client, ok := peer.FromContext(ctx); ok && client.Addr != nil {
		remote = client.Addr.String()
	}
	message, _ := response.(proto.Message)
	line.Write(zap.String("method", "/"+m.service+"/"+m.name), zap.Duration("took", took), zap.Duration("expected-duration", r.cfg.SlowRequest),
		zap.String("remote", remote), zap.Stringer("code", status.Code(err)), zap.Int("response-bytes", proto.Size(message)))
}

func countStream(m *method, handle grpc.StreamHandler) grpc.StreamHandler {
	return func(service any, stream grpc.ServerStream) error {
		m.started.Add(1)
		began := time.Now()
		err := handle(service, countedStream{stream, m})
		var outcome error
		if err != nil { // This runs inside the interceptors, which have yet to give the error a code.
			outcome = rpc.Error(cmp.Or(context.Cause(stream.Context()), err))
		}
		m.end(time.Since(began), outcome)
		return err
	}
}

type countedStream struct {
	grpc.ServerStream
	method *method
}

func (s countedStream) SendMsg(message any) error {
	err := s.ServerStream.SendMsg(message)
	if err == nil {
		s.method.sent.Add(1)
	}
	return err
}

func (s countedStream) RecvMsg(message any) error {
	err := s.ServerStream.RecvMsg(message)
	if err == nil {
		s.method.received.Add(1)
	}
	return err
}

// ReceivedBytes counts a client's message.
func (m *Meter) ReceivedBytes(bytes int) { m.clientReceived.Add(float64(bytes)) }

// SentBytes counts a message to a client.
func (m *Meter) SentBytes(bytes int) { m.clientSent.Add(float64(bytes)) }
