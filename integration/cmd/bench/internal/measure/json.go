package measure

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// getJSON is get through the JSON gateway, with a connection of HTTP/1.1 for each client.
func getJSON(ctx context.Context, s *stage) error {
	clients := make([]*http.Client, s.Clients)
	for i := range clients {
		clients[i] = &http.Client{Transport: &http.Transport{TLSClientConfig: s.tls}}
		defer clients[i].CloseIdleConnections()
	}
	op := func(ctx context.Context, client int) error {
		var answer struct{ Kvs []struct{ Key, Value []byte } }
		key, url := s.keys.random(), cmp.Or(s.jsonURL, s.urls[client%len(s.urls)])
		err := callJSON(ctx, clients[client], http.MethodPost, url+"/v3/kv/range", &pb.RangeRequest{Key: []byte(key)}, &answer)
		if err == nil && (len(answer.Kvs) != 1 || len(answer.Kvs[0].Value) != s.ValueSize) {
			err = fmt.Errorf("%s is missing or not %d bytes long", key, s.ValueSize)
		}
		return err
	}
	if err := s.eachClient(ctx, op); err != nil { // This opens the connections.
		return err
	}
	return s.drive(ctx, op)
}

// callJSON sends a body unless it is nil, and decodes the answer.
func callJSON[Body, Answer any](ctx context.Context, client *http.Client, method, url string, body *Body, answer *Answer) (err error) {
	var text []byte
	if body != nil {
		if text, err = json.Marshal(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(text))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if text, err = io.ReadAll(response.Body); err != nil {
		return err
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("%s %s: %s: %.300s", method, url, response.Status, text)
	}
	return json.Unmarshal(text, answer)
}
