package measure

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"go.etcd.io/etcd/client/pkg/v3/transport"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// A System is a server and the way to start it, or a cluster that runs already.
type System struct {
	Name string

	program string
	flags   []string

	endpoints []string
	tls       *tls.Config
	members   int
}

// Nothing is the gRPC server that does nothing.
var Nothing = System{Name: results.Nothing}

// Running reports whether somebody else runs the cluster.
func (s System) Running() bool { return len(s.endpoints) > 0 }

// With returns the system with one more server flag, which its name then shows.
func (s System) With(flag string) System {
	s.Name, s.flags = s.Name+" "+flag, append(slices.Clone(s.flags), flag)
	return s
}

// startable is the obstacle to a trial that needs control of the members.
func (s System) startable() error {
	if s.program == "" {
		return errors.New("it needs members that the benchmark starts itself")
	}
	return nil
}

// roomFlags lift etcd's default limit of 2 GiB to the most that it suggests.
func (s System) roomFlags() []string {
	if results.Is(s.Name, results.Etcd) {
		return []string{"--quota-backend-bytes=8589934592"}
	}
	return nil
}

// ParseSystem reads one of these, builds what it names, and checks that a running cluster answers:
//
//	quorate|etcd|NAME=PATH [SERVER FLAG]...
//	NAME=URL [URL]... [--cacert=FILE] [--cert=FILE --key=FILE]
//	nothing
func ParseSystem(ctx context.Context, text string) (s System, err error) {
	first, rest, _ := strings.Cut(strings.TrimSpace(text), " ")
	name, place, hasPlace := strings.Cut(first, "=")
	s.Name = name
	switch {
	case name == results.Nothing && (hasPlace || rest != ""):
		return s, errors.New("nothing is built in, and takes no path or flags")
	case name == results.Nothing:
		return Nothing, nil
	case name == "":
		return s, errors.New("the name is missing")
	case strings.Contains(place, "://"):
		return parseRunning(ctx, name, strings.Fields(place+" "+rest))
	case hasPlace:
		if place, err = filepath.Abs(place); err == nil {
			s.program, err = exec.LookPath(place)
		}
	case name == results.Quorate:
		s.program, err = programs.Quorate()
	case name == results.Etcd:
		s.program, err = programs.Etcd()
	default:
		err = errors.New("want quorate, etcd, nothing, NAME=PATH or NAME=URL")
	}
	for flag := range strings.FieldsSeq(rest) {
		s = s.With(flag)
	}
	return s, err
}

func parseRunning(ctx context.Context, name string, words []string) (s System, err error) {
	s.Name = name
	for len(words) > 0 && !strings.HasPrefix(words[0], "-") {
		s.endpoints, words = append(s.endpoints, words[0]), words[1:]
	}
	var files transport.TLSInfo
	flags := flag.NewFlagSet(name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&files.TrustedCAFile, "cacert", "", "")
	flags.StringVar(&files.CertFile, "cert", "", "")
	flags.StringVar(&files.KeyFile, "key", "", "")
	if err := flags.Parse(words); err != nil || flags.NArg() > 0 || !s.Running() {
		return s, errors.New("want URLs, and after them only --cacert, --cert and --key")
	}
	scheme := "http://"
	if flags.NFlag() > 0 || strings.HasPrefix(s.endpoints[0], "https://") {
		scheme = "https://"
		if s.tls, err = files.ClientConfig(); err != nil {
			return s, err
		}
	}
	for _, url := range s.endpoints {
		if !strings.HasPrefix(url, scheme) {
			return s, fmt.Errorf("%s must begin with %s", url, scheme)
		}
	}
	s.members, err = countMembers(ctx, s)
	return s, err
}
