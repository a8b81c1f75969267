package integration

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/quorate-db/quorate/integration/internal/harness"
)

// bearer is a transport that adds a token to each request.
type bearer string

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", string(b))
	return http.DefaultTransport.RoundTrip(r)
}

func TestPermissionsHoldForWatchesLocksAndElectionsInJSON(t *testing.T) {
	t.Parallel()
	s := at(t, harness.Start(t, 1, harness.Flags("--bcrypt-cost=4")).Members[0])
	lease, secret := s.grant(3600), s.put("shut/1", "secret")
	for _, name := range []string{"root", "app"} {
		harness.Must(s.client.UserAdd(s.ctx, name, "password"))(t)
		harness.Must(s.client.RoleAdd(s.ctx, name))(t)
		harness.Must(s.client.UserGrantRole(s.ctx, name, name))(t)
	}
	harness.Must(s.client.RoleGrantPermission(s.ctx, "app", "open/", "open0", clientv3.PermissionType(clientv3.PermReadWrite)))(t)
	harness.Must(s.client.AuthEnable(s.ctx))(t)
	app := &http.Client{Transport: bearer(harness.Must(s.client.Authenticate(s.ctx, "app", "password"))(t).Token)}

	leader := `{"leader":{"key":<NAME/1>,"rev":2,"lease":"LEASE"}}`
	equal(t, "the revision of the leader key", secret, 2)
	for _, call := range [][2]string{
		{"/v3/lock/lock", `{"name":<NAME>,"lease":"LEASE"}`},
		{"/v3/election/campaign", `{"name":<NAME>,"lease":"LEASE"}`},
		{"/v3/election/leader", `{"name":<NAME>}`},
		{"/v3/election/observe", `{"name":<NAME>}`},
		{"/v3/election/proclaim", leader},
		{"/v3/election/resign", leader},
		{"/v3/lock/unlock", `{"key":<NAME/1>}`},
		{"/v3/watch", `{"create_request":{"key":<NAME/1>}}`},
	} {
		if call[0] == "/v3/election/observe" && harness.SubjectIsEtcd() {
			continue // It ends the stream with no error.
		}
		ask := func(client *http.Client, name string) string {
			body := strings.NewReplacer("NAME", name, "LEASE", fmt.Sprint(lease)).Replace(call[1])
			return firstLine(s, client, call[0], inBase64(body))
		}
		if got := ask(http.DefaultClient, "open"); !strings.Contains(got, "etcdserver: user name is empty") {
			t.Errorf("%s with no token gave %s", call[0], got)
		}
		if got := ask(app, "shut"); !strings.Contains(got, "etcdserver: permission denied") {
			t.Errorf("%s with no permission gave %s", call[0], got)
		}
		if got := ask(app, "open"); strings.Contains(got, "etcdserver:") || got == "" {
			t.Errorf("%s with permission gave %s", call[0], got)
		}
	}
}

// firstLine returns a whole answer, or the first message of a stream.
func firstLine(s session, client *http.Client, path, body string) string {
	response := harness.Must(s.open(client, path, strings.NewReader(body)))(s.t)
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	lines.Scan()
	return lines.Text()
}
