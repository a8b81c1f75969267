package gateway

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gorilla/websocket"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.uber.org/zap"
	"golang.org/x/text/encoding/unicode"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/quorate-db/quorate/server/internal/budget"
)

// echo answers a put with the lengths of its key and its token, and a keepalive with its ID.
type echo struct {
	pb.UnimplementedKVServer
	pb.UnimplementedLeaseServer
}

func (echo) Put(ctx context.Context, r *pb.PutRequest) (*pb.PutResponse, error) {
	token := strings.Join(metadata.ValueFromIncomingContext(ctx, "authorization"), ",")
	return &pb.PutResponse{Header: &pb.ResponseHeader{Revision: int64(len(r.Key)), RaftTerm: uint64(len(token))}}, nil
}

func (echo) LeaseKeepAlive(stream pb.Lease_LeaseKeepAliveServer) error {
	for r, err := stream.Recv(); err == nil; r, err = stream.Recv() {
		if err := stream.Send(&pb.LeaseKeepAliveResponse{ID: r.ID}); err != nil {
			return err
		}
	}
	return nil
}

func serve(t testing.TB) *Gateway {
	g, rpcs := New(0, budget.NewAnswers(1<<20, 8*(1<<20), zap.NewNop()), 480<<20, 32<<20), grpc.NewServer()
	g.maxBytes = 2000
	pb.RegisterKVServer(rpcs, echo{})
	pb.RegisterLeaseServer(rpcs, echo{})
	go func() { _ = rpcs.Serve(g.Listener()) }()
	t.Cleanup(func() {
		rpcs.Stop()
		g.Close()
	})
	return g
}

func start(t *testing.T) (url string) {
	pages := httptest.NewServer(serve(t))
	t.Cleanup(pages.Close)
	return pages.URL
}

func TestBodies(t *testing.T) {
	const (
		put      = `{"key":"YWJj"}`
		answer   = `200 OK {"header":{"revision":"3"}}`
		tooLarge = `{"code":3,"message":"etcdserver: request is too large"}`
	)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(put)
	if err != nil {
		t.Fatal(err)
	}
	url := start(t)
	for name, c := range map[string]struct{ path, header, value, body, want string }{
		"plain":               {path: "/v3/kv/put", body: put, want: answer},
		"a byte-order mark":   {path: "/v3/kv/put", body: "\ufeff" + put + "\r\n", want: answer},
		"UTF-16":              {path: "/v3/kv/put", body: utf16, want: answer},
		"the old prefix":      {path: "/v3beta/kv/put", body: put, want: answer},
		"curl's content type": {"/v3/kv/put", "Content-Type", "application/x-www-form-urlencoded", put, answer},
		"a token":             {"/v3/kv/put", "Authorization", "token", put, `200 OK {"header":{"revision":"3","raft_term":"5"}}`},
		"too large":           {path: "/v3/kv/put", body: put + strings.Repeat(" ", 2000), want: "400 Bad Request " + tooLarge},
		"cut short":           {path: "/v3/lock/lock", body: `{"name":`, want: `400 Bad Request {"code":3,"message":"unexpected EOF"}`},
		"a stream cut short":  {path: "/v3/lease/keepalive", body: `{"ID":`, want: `400 Bad Request {"error":{"code":3,"message":"unexpected EOF"}}` + "\n"},
		"a long stream": {
			path: "/v3/lease/keepalive", body: strings.Repeat(`{"ID":1}`, 1000),
			want: "200 OK " + strings.Repeat(`{"result":{"ID":"1"}}`+"\n", 1000),
		},
		"too large in a stream": {
			path: "/v3/lease/keepalive", body: `{"ID":` + strings.Repeat(" ", 2000) + `1}`,
			want: `400 Bad Request {"error":` + tooLarge + "}\n",
		},
	} {
		t.Run(name, func(t *testing.T) {
			request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, url+c.path, strings.NewReader(c.body))
			if c.header != "" {
				request.Header.Set(c.header, c.value)
			}
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			if got := response.Status + " " + string(body); err != nil || got != c.want {
				t.Errorf("got %.300q, %v; want %.300q", got, err, c.want)
			}
		})
	}
}

func TestWebSocket(t *testing.T) {
	url := "ws" + strings.TrimPrefix(start(t), "http")
	for path, turns := range map[string][][2]string{
		"/v3/kv/put":          {{`{"key":"YWJj"}`, `{"header":{"revision":"3"}}`}},
		"/v3/lease/keepalive": {{`{"ID":1}`, `{"result":{"ID":"1"}}`}, {`{"ID":2}`, `{"result":{"ID":"2"}}`}, {`]`, `{"error":{"code":3,"message":"invalid character ']' looking for beginning of value"}}`}},
	} {
		socket, _, err := websocket.DefaultDialer.DialContext(t.Context(), url+path, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer socket.Close()
		for _, turn := range turns {
			if err := socket.WriteMessage(websocket.TextMessage, []byte(turn[0])); err != nil {
				t.Fatal(err)
			}
			if _, got, err := socket.ReadMessage(); string(got) != turn[1] {
				t.Errorf("%s: got %s, %v; want %s", path, got, err, turn[1])
			}
		}
		if _, _, err := socket.ReadMessage(); !websocket.IsCloseError(err, websocket.CloseNormalClosure) {
			t.Errorf("%s ended with %v", path, err)
		}
	}
}

func TestAWebSocketsToken(t *testing.T) {
	url := "ws" + strings.TrimPrefix(start(t), "http") + "/v3/kv/put"
	const anonymous, loggedIn = `{"header":{}}`, `{"header":{"raft_term":"5"}}`
	for name, c := range map[string]struct {
		header         http.Header
		want, protocol string
	}{
		"a header":                 {http.Header{"Authorization": {"token"}}, loggedIn, ""},
		"subprotocols":             {http.Header{"Sec-Websocket-Protocol": {"Bearer, token"}}, loggedIn, "Bearer"},
		"no token after Bearer":    {http.Header{"Sec-Websocket-Protocol": {"Bearer"}}, anonymous, "Bearer"},
		"a cookie":                 {http.Header{"Cookie": {"token=token"}}, loggedIn, ""},
		"a cookie, from this host": {http.Header{"Cookie": {"token=token"}, "Origin": {"http://127.0.0.1:8080"}}, loggedIn, ""},
		"a cookie, from elsewhere": {http.Header{"Cookie": {"token=token"}, "Origin": {"http://other.test"}}, anonymous, ""},
	} {
		socket, _, err := websocket.DefaultDialer.DialContext(t.Context(), url, c.header)
		if err != nil {
			t.Fatal(err)
		}
		defer socket.Close()
		if err := socket.WriteMessage(websocket.TextMessage, []byte("{}")); err != nil {
			t.Fatal(err)
		}
		if _, got, err := socket.ReadMessage(); string(got) != c.want || socket.Subprotocol() != c.protocol {
			t.Errorf("%s: got %s, %v, with the subprotocol %q", name, got, err, socket.Subprotocol())
		}
	}
}

func TestLargeBodiesShareALimit(t *testing.T) {
	const limit = 8 * pieceBytes
	g := serve(t)
	g.maxBytes, g.bodies = limit, budget.NewQueue(limit, pieceBytes)
	expect := func(what string, padding, want int) {
		t.Helper()
		answer := httptest.NewRecorder()
		g.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/v3/kv/put", strings.NewReader(strings.Repeat(" ", padding)+"{}")))
		if answer.Code != want {
			t.Errorf("%s: got %d %s", what, answer.Code, answer.Body)
		}
	}
	g.bodies.Add(limit / 2)
	expect("a body past the limit", limit*3/4, http.StatusTooManyRequests)
	for range 5 {
		expect("a body that fits", limit/2, http.StatusOK)
	}
	if g.bodies.Add(limit / 2); g.bodies.Held() != limit {
		t.Errorf("%d bytes are counted", g.bodies.Held())
	}
	expect("a small body, at the limit", pieceBytes/2, http.StatusOK)
}
