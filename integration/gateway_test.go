package integration

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/quorate-db/quorate/integration/internal/differential"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

var (
	// quoted marks text to be sent in base64, as <text>.
	quoted = regexp.MustCompile(`<[^>]*>`)
	// unstable is a header, or one of the spaces that some builds of etcd put after a comma.
	unstable = regexp.MustCompile(`"header":\{[^}]*\}|, +"`)
)

func inBase64(body string) string {
	return quoted.ReplaceAllStringFunc(body, func(text string) string {
		return `"` + base64.StdEncoding.EncodeToString([]byte(text[1:len(text)-1])) + `"`
	})
}

// stable shows a header as H.
func stable(body string) string {
	return unstable.ReplaceAllStringFunc(strings.TrimSuffix(body, "\n"), func(match string) string {
		if match[0] == ',' {
			return `,"`
		}
		return "H"
	})
}

// open posts a body with no Content-Type, and returns as soon as the answer begins.
func (s session) open(client *http.Client, path string, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(s.ctx, http.MethodPost, s.client.Endpoints()[0]+path, body)
	if err != nil {
		return nil, err
	}
	return client.Do(request)
}

// post returns the status and the stable body of the answer, or the error. Any goroutine may call it.
func (s session) post(path, format string, args ...any) string {
	response, err := s.open(http.DefaultClient, path, strings.NewReader(inBase64(fmt.Sprintf(format, args...))))
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(response.StatusCode, " ", stable(string(body)))
}

// lines returns a function that gives the next line of a streamed answer.
func (s session) lines(client *http.Client, path string, body io.Reader) func() string {
	response := harness.Must(s.open(client, path, body))(s.t)
	s.t.Cleanup(func() { response.Body.Close() })
	reader := bufio.NewReader(response.Body)
	return func() string { return stable(harness.Must(reader.ReadString('\n'))(s.t)) }
}

func wantJSON(t *testing.T, got, format string, args ...any) {
	t.Helper()
	if want := inBase64(fmt.Sprintf(format, args...)); got != want {
		t.Errorf("\n got %.500s\nwant %.500s", got, want)
	}
}

func TestGateway(t *testing.T) {
	t.Parallel()
	inTurn(t, map[string]func(*testing.T, session){
		"zero values and unknown fields": zeroValuesAndUnknownFields,
		"errors":                         errorsInJSON,
		"bare numbers and old paths":     bareNumbersAndOldPaths,
		"a watch outlives its request":   watchOutlivesItsRequest,
		"requests and answers take turns": func(t *testing.T, s session) {
			var protocols http.Protocols
			protocols.SetUnencryptedHTTP2(true)
			requestsAndAnswersTakeTurns(t, s, http.DefaultClient)
			requestsAndAnswersTakeTurns(t, s, &http.Client{Transport: &http.Transport{Protocols: &protocols}})
		},
	})
}

func zeroValuesAndUnknownFields(t *testing.T, s session) {
	wantJSON(t, s.post("/v3/kv/range", `{"key":<a>,"colour":[1,{}]}`), `200 {H}`)
	r := s.put("a", "")
	wantJSON(t, s.post("/v3/kv/range", `{"key":<a>}`), `200 {H,"kvs":[{"key":<a>,"create_revision":"%d","mod_revision":"%[1]d","version":"1"}],"count":"1"}`, r)
	wantJSON(t, s.post("/v3/kv/txn", `{"compare":[{"key":<a>,"target":"VALUE","value":<x>,"colour":1}]}`), `200 {H}`)
	wantJSON(t, s.post("/v3/lease/keepalive", `{"ID":4242}`), `200 {"result":{H,"ID":"4242"}}`)
}

func errorsInJSON(t *testing.T, s session) {
	wantJSON(t, s.post("/v3/auth/authenticate", `{"name":"a","password":"b"}`), `400 {"code":9,"message":"etcdserver: authentication is not enabled"}`)
	wantJSON(t, s.post("/v3/kv/put", `{"key":<a>,"lease":4242}`), `404 {"code":5,"message":"etcdserver: requested lease not found"}`)
	wantJSON(t, s.post("/v3/kv/put", `{"value":<a>}`), `400 {"code":3,"message":"etcdserver: key is not provided"}`)
}

func bareNumbersAndOldPaths(t *testing.T, s session) {
	wantJSON(t, s.post("/v3/lease/grant", `{"ID":77,"TTL":3600}`), `200 {H,"ID":"77","TTL":"3600"}`)
	s.put("b", "")
	newest := s.put("a", "")
	wantJSON(t, s.post("/v3/kv/range", `{"key":<a>,"range_end":<c>,"limit":1,"sort_order":2,"sort_target":3}`),
		`200 {H,"kvs":[{"key":<a>,"create_revision":"%d","mod_revision":"%[1]d","version":"1"}],"more":true,"count":"2"}`, newest)
	wantJSON(t, s.post("/v3/kv/lease/leases", ``), `200 {H,"leases":[{"ID":"77"}]}`)
	wantJSON(t, s.post("/v3/kv/lease/revoke", `{"ID":77}`), `200 {H}`)
	wantJSON(t, s.post("/v3/kv/lease/timetolive", `{"ID":77}`), `200 {H,"ID":"77","TTL":"-1"}`)
}

func watchOutlivesItsRequest(t *testing.T, s session) {
	next := s.lines(http.DefaultClient, "/v3/watch", strings.NewReader(inBase64(`{"create_request":{"key":<a>}}`)))
	wantJSON(t, next(), `{"result":{H,"created":true}}`)
	value := strings.Repeat("x", 200_000)
	r := s.put("a", value)
	wantJSON(t, next(), `{"result":{H,"events":[{"kv":{"key":<a>,"create_revision":"%d","mod_revision":"%[1]d","version":"1","value":<%s>}}]}}`, r, value)
	s.txn(clientv3.OpDelete("a"))
	wantJSON(t, next(), `{"result":{H,"events":[{"type":"DELETE","kv":{"key":<a>,"mod_revision":"%d"}}]}}`, r+1)
}

func requestsAndAnswersTakeTurns(t *testing.T, s session, client *http.Client) {
	harness.QuorateOnly(t, "over HTTP/1.1 it answers only after the body has ended")
	body, feed := io.Pipe()
	defer feed.Close()
	next := s.lines(client, "/v3/watch", io.MultiReader(strings.NewReader(inBase64(`{"create_request":{"key":<a>,"watch_id":5}}`)), body))
	wantJSON(t, next(), `{"result":{H,"watch_id":"5","created":true}}`)
	fmt.Fprint(feed, `{"cancel_request":{"watch_id":5}}`)
	wantJSON(t, next(), `{"result":{H,"watch_id":"5","canceled":true}}`)
	fmt.Fprint(feed, `nonsense`)
	wantJSON(t, next(), `{"error":{"code":3,"message":"invalid character 'o' in literal null (expecting 'u')"}}`)
}

func TestScriptedJSONEqualsEtcds(t *testing.T) {
	t.Parallel()
	etcd, subject := oracle(t), differential.Server{URL: harness.Start(t, 1).Members[0].ClientURL}
	for _, line := range strings.Split(strings.TrimSpace(jsonScript), "\n") {
		method, rest, _ := strings.Cut(line, " ")
		path, body, _ := strings.Cut(rest, " ")
		want := harness.Must(differential.Send(t.Context(), etcd, method, path, inBase64(body)))(t)
		got := harness.Must(differential.Send(t.Context(), subject, method, path, inBase64(body)))(t)
		if diff := cmp.Diff(want, got, protocmp.Transform()); diff != "" {
			t.Errorf("%s (-etcd +subject):\n%s", line, diff)
		}
	}
}

const jsonScript = `
GET /version
GET /v3/kv/range
POST /v3/no/such/route
POST /v3/kv/range {"key":
POST /v3/kv/range nonsense
POST /v3/kv/range
POST /v3beta/kv/put {"key":<k>,"value":<v>}
POST /v3/kv/range {"key":<k>,"sort_order":"SIDEWAYS","limit":null}
POST /v3/kv/compaction {"revision":"2","physical":true}
POST /v3/kv/compaction {"revision":"2"}
POST /v3/maintenance/alarm {}
POST /v3/auth/status {}
POST /v3/lease/grant {"ID":255,"TTL":3600}
POST /v3/lease/leases {}
POST /v3/lock/lock {"name":<l>,"lease":1}
POST /v3/lock/lock {"name":<l>,"lease":255}
POST /v3/lock/lock {"name":<l>,"lease":255}
POST /v3/lock/lock {"lease":255}
POST /v3/lock/lock {"name":
POST /v3/lock/unlock {"key":<l/ff>}
POST /v3/lock/unlock {"key":<l/ff>}
POST /v3/lock/unlock
POST /v3/election/leader {"name":<e>}
POST /v3/election/campaign {"name":<e>,"lease":1}
POST /v3/election/campaign {"name":<e>,"lease":255,"value":<one>}
POST /v3/election/campaign {"name":<e>,"lease":255,"value":<two>}
POST /v3/election/leader {"name":<e>}
POST /v3/election/proclaim {"value":<three>}
POST /v3/election/proclaim {"leader":{"name":<e>,"key":<e/ff>,"rev":5,"lease":255},"value":<three>}
POST /v3/election/proclaim {"leader":{"name":<e>,"key":<e/ff>,"rev":6,"lease":255},"value":<three>}
POST /v3/election/resign {}
POST /v3/election/resign {"leader":{"name":<e>,"key":<e/ff>,"rev":5,"lease":255}}
POST /v3/election/leader {"name":<e>}
POST /v3/election/resign {"leader":{"name":<e>,"key":<e/ff>,"rev":6,"lease":255}}
POST /v3/kv/range {"key":"AA==","range_end":"AA=="}
`
