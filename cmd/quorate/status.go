package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/quorate-db/quorate/server"
)

// statusFlags are those of etcdctl that say how to reach a member.
type statusFlags struct {
	endpoints, format, user string
	caCert, cert, key       string
	timeout                 time.Duration
}

// status prints what a member knows of its cluster.
func status(ctx context.Context, args, environ []string, stdout io.Writer) error {
	f, err := parseStatus(args, environ, stdout)
	if errors.Is(err, flag.ErrHelp) {
		return nil
	} else if err != nil {
		return usageError{err}
	}
	query := server.StatusQuery{Timeout: f.timeout, JSON: f.format == "json"}
	query.Endpoints = strings.FieldsFunc(f.endpoints, func(r rune) bool { return r == ',' || r == ' ' })
	query.User, query.Password, _ = strings.Cut(f.user, ":")
	if query.TLS, err = f.loadTLS(); err != nil {
		return err
	}
	return server.PrintStatus(ctx, query, stdout)
}

func parseStatus(args, environ []string, stdout io.Writer) (*statusFlags, error) {
	// As for etcdctl, the variable ETCDCTL_NAME stands in for a flag.
	preset := func(name, fallback string) string {
		for _, entry := range slices.Backward(environ) {
			if value, found := strings.CutPrefix(entry, "ETCDCTL_"+name+"="); found && value != "" {
				return strings.TrimSuffix(value, "\r")
			}
		}
		return fallback
	}
	f := &statusFlags{}
	flags := flag.NewFlagSet("quorate status", flag.ContinueOnError)
	flags.StringVar(&f.endpoints, "endpoints", preset("ENDPOINTS", "127.0.0.1:2379"), "client URLs, of which the first that answers is shown")
	flags.StringVar(&f.format, "write-out", "table", "table or json")
	flags.StringVar(&f.format, "w", "table", "short for --write-out")
	flags.DurationVar(&f.timeout, "command-timeout", 5*time.Second, "how long to wait for each endpoint")
	flags.StringVar(&f.caCert, "cacert", preset("CACERT", ""), "a file of the authorities that sign the members' certificates")
	flags.StringVar(&f.cert, "cert", preset("CERT", ""), "a file with a client certificate")
	flags.StringVar(&f.key, "key", preset("KEY", ""), "a file with that certificate's key")
	flags.StringVar(&f.user, "user", "", "name:password") // No preset here, as --help would print it.
	flags.SetOutput(io.Discard)

	err := flags.Parse(args)
	if f.user == "" {
		f.user = preset("USER", "")
	}
	if password := preset("PASSWORD", ""); password != "" && f.user != "" && !strings.Contains(f.user, ":") {
		f.user += ":" + password
	}
	switch {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(stdout, "Usage: quorate status [flags]\n\nShow what a member knows of its cluster. It needs no quorum.\n\n")
		flags.SetOutput(stdout)
		flags.PrintDefaults()
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("quorate status takes no argument, but got %q", flags.Arg(0))
	case f.format != "table" && f.format != "json":
		err = fmt.Errorf("--write-out must be table or json, not %q", f.format)
	case strings.Trim(f.endpoints, ", ") == "":
		err = errors.New("--endpoints names no member")
	case (f.cert == "") != (f.key == ""):
		err = errors.New("--cert and --key must be given together")
	}
	return f, err
}

// loadTLS returns nil if no flag asks for TLS.
func (f *statusFlags) loadTLS() (config *tls.Config, err error) {
	if f.caCert != "" || f.cert != "" {
		config = &tls.Config{}
	}
	if f.caCert != "" {
		text, err := os.ReadFile(f.caCert)
		if err != nil {
			return nil, fmt.Errorf("--cacert: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("--cacert: %s holds no certificate", f.caCert)
		}
	}
	if f.cert != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return nil, fmt.Errorf("--cert and --key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
