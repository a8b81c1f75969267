package differential

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
)

// jsonStep sends the request of another step to the gateway, in any of the spellings that JSON has for it.
func (g *Generator) jsonStep() Step {
	kind := pick(g, []struct {
		path    string
		request func() proto.Message
	}{
		{"/v3/kv/range", func() proto.Message { return g.rangeRequest() }},
		{"/v3/kv/put", func() proto.Message { return g.putRequest() }},
		{"/v3/kv/txn", func() proto.Message { return g.txnStep().Request }},
		{"/v3/kv/deleterange", func() proto.Message { return g.deleteStep().Request }},
		{"/v3/lease/grant", func() proto.Message { return &pb.LeaseGrantRequest{ID: g.chosenLeaseID(), TTL: 3600} }},
		{"/v3/lease/keepalive", func() proto.Message { return g.keepAliveStep().Request }},
		{pick(g, "/v3", "/v3/kv") + "/lease/timetolive", func() proto.Message { return g.timeToLiveStep().Request }},
		{pick(g, "/v3", "/v3/kv") + "/lease/revoke", func() proto.Message { return g.revokeStep().Request }},
	}...)
	request := kind.request()
	spelling := protojson.MarshalOptions{UseProtoNames: g.percent(70), UseEnumNumbers: g.percent(30), EmitUnpopulated: g.percent(20), Multiline: g.percent(20)}
	return Step{"JSON", request, func(ctx context.Context, s *Side) (proto.Message, error) {
		return s.send(ctx, http.MethodPost, kind.path, spelling.Format(localize(s, request)))
	}}
}

// Send makes an HTTP request whose answer is one JSON value. It returns the status, the content
// type and the value, less what a server is free to choose.
func Send(ctx context.Context, s Server, method, path, body string) (*structpb.Struct, error) {
	return newSide(s).send(ctx, method, path, body)
}

func (s *Side) send(ctx context.Context, method, path, body string) (*structpb.Struct, error) {
	request, err := http.NewRequestWithContext(ctx, method, s.url+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	value := &structpb.Value{}
	if err := protojson.Unmarshal(text, value); err != nil {
		return nil, fmt.Errorf("%s answered %q: %w", path, text, err)
	}
	walk(value, func(m proto.Message) {
		if object, ok := m.(*structpb.Struct); ok {
			s.normalizeJSON(object.Fields)
		}
	})
	return &structpb.Struct{Fields: map[string]*structpb.Value{
		"status": structpb.NewStringValue(response.Status),
		"type":   structpb.NewStringValue(response.Header.Get("Content-Type")),
		"body":   value,
	}}, nil
}

// normalizeJSON is normalize for one object. It leaves alone a number that is not a string.
func (s *Side) normalizeJSON(fields map[string]*structpb.Value) {
	for _, name := range []string{"cluster_id", "member_id", "raft_term"} {
		if id, _ := strconv.ParseUint(fields[name].GetStringValue(), 10, 64); id > 0 {
			fields[name] = structpb.NewStringValue("1")
		}
	}
	for _, name := range []string{"ID", "lease"} {
		if id := number(fields[name]); s.standIn(id) != id {
			fields[name] = structpb.NewStringValue(fmt.Sprint(s.standIn(id)))
		}
	}
	if ttl := number(fields["TTL"]); ttl > 0 && ttl <= number(fields["grantedTTL"]) {
		fields["TTL"] = fields["grantedTTL"]
	}
	slices.SortFunc(fields["keys"].GetListValue().GetValues(), func(a, b *structpb.Value) int {
		return cmp.Compare(a.GetStringValue(), b.GetStringValue())
	})
}

func number(v *structpb.Value) int64 {
	n, _ := strconv.ParseInt(v.GetStringValue(), 10, 64)
	return n
}

// revisionOf returns the revision in an answer's header, or 0.
func revisionOf(answer proto.Message) int64 {
	switch answer := answer.(type) {
	case interface{ GetHeader() *pb.ResponseHeader }:
		return answer.GetHeader().GetRevision()
	case *structpb.Struct:
		header := answer.Fields["body"].GetStructValue().GetFields()["header"]
		return number(header.GetStructValue().GetFields()["revision"])
	}
	return 0
}
