package web

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// Access guards the routes of a client port against the pages that a browser may have open.
type Access struct {
	Routes http.Handler
	// An empty list allows all. Hosts are checked only without TLS, which proves the name itself.
	Origins, Hosts []string
	// AuthEnabled, if set, reports whether a certificate's common name is a user. The gateway
	// cannot pass that on, so it refuses such a certificate.
	AuthEnabled func() bool
}

func (a Access) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	host := (&url.URL{Host: r.Host}).Hostname()
	if r.TLS == nil && len(a.Hosts) > 0 && !slices.ContainsFunc(a.Hosts, func(h string) bool { return strings.EqualFold(h, host) }) {
		http.Error(w, "This host name is not in --host-whitelist, which guards against DNS rebinding. Add it, or use TLS.", http.StatusMisdirectedRequest)
		return
	}
	if strings.HasPrefix(r.URL.Path, "/v3") && hasCommonName(r) && a.AuthEnabled != nil && a.AuthEnabled() {
		http.Error(w, "CommonName of client sending a request against gateway will be ignored and not used as expected", http.StatusBadRequest)
		return
	}
	origin, header := "*", w.Header()
	if len(a.Origins) > 0 {
		origin = r.Header.Get("Origin")
		header.Add("Vary", "Origin")
	}
	if len(a.Origins) == 0 || slices.Contains(a.Origins, origin) {
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Allow-Methods", "POST, GET, OPTIONS, PUT, DELETE")
		header.Set("Access-Control-Allow-Headers", "accept, content-type, authorization")
	}
	if r.Method != http.MethodOptions {
		a.Routes.ServeHTTP(w, r)
	}
}

func hasCommonName(r *http.Request) bool {
	return r.TLS != nil && len(r.TLS.VerifiedChains) > 0 && r.TLS.VerifiedChains[0][0].Subject.CommonName != ""
}
