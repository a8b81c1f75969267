package status

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	grpcstatus "google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/quorate-db/quorate/proto/statuspb"
)

// Query says whom to ask for the status, and how to show it.
type Query struct {
	// Endpoints are client URLs, or host:port. They are tried in order, each for Timeout.
	Endpoints []string
	Timeout   time.Duration
	// TLS, if set, is used for the schemes https and unixs, and for endpoints with no scheme.
	TLS            *tls.Config
	User, Password string
	JSON           bool
}

// Print writes the answer of the first member that gives one.
func Print(ctx context.Context, q Query, w io.Writer) error {
	errs := []error{errors.New("no member answered")}
	for _, endpoint := range q.Endpoints {
		d, err := q.fetch(ctx, endpoint)
		switch {
		case grpcstatus.Code(err) == codes.Unimplemented:
			errs = append(errs, fmt.Errorf("%s is not a member of a quorate cluster", endpoint))
		case err != nil:
			errs = append(errs, fmt.Errorf("%s: %s", endpoint, grpcstatus.Convert(err).Message()))
		case q.JSON:
			return writeJSON(w, d)
		default:
			return writeTable(w, d)
		}
	}
	return errors.Join(errs...)
}

func (q Query) fetch(ctx context.Context, endpoint string) (*statuspb.Description, error) {
	ctx, cancel := context.WithTimeout(ctx, q.Timeout)
	defer cancel()
	conn, err := q.dial(endpoint)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if q.User != "" {
		login, err := pb.NewAuthClient(conn).Authenticate(ctx, &pb.AuthenticateRequest{Name: q.User, Password: q.Password})
		if err == nil {
			ctx = metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, login.Token)
		} else if !errors.Is(err, rpctypes.ErrGRPCAuthNotEnabled) {
			return nil, fmt.Errorf("logging in as %q: %s", q.User, grpcstatus.Convert(err).Message())
		}
	}
	return statuspb.NewStatusClient(conn).Describe(ctx, &statuspb.DescribeRequest{})
}

func (q Query) dial(endpoint string) (*grpc.ClientConn, error) {
	scheme, address, hasScheme := strings.Cut(endpoint, "://")
	if !hasScheme {
		scheme, address = "", endpoint
	}
	target := "passthrough:///" + strings.TrimSuffix(address, "/")
	switch scheme {
	case "", "http", "https":
	case "unix", "unixs":
		target = "unix:" + address
	default:
		return nil, errors.New("the scheme must be http, https, unix or unixs")
	}
	security := insecure.NewCredentials()
	if scheme == "https" || scheme == "unixs" || scheme == "" && q.TLS != nil {
		security = credentials.NewTLS(q.TLS)
	}
	return grpc.NewClient(target, grpc.WithTransportCredentials(security))
}

// writeJSON indents the text itself, since protojson varies its white space on purpose.
func writeJSON(w io.Writer, d *statuspb.Description) error {
	text, err := protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(d)
	if err != nil {
		return err
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, text, "", "  "); err != nil {
		return err
	}
	_, err = fmt.Fprintln(w, &indented)
	return err
}
