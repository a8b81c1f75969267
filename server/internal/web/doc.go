// Package web is the HTTP side of a member: the server with its limits, the checks of origin and
// host, /version, the health probes and the profiles. Other packages add their routes to its mux.
package web
