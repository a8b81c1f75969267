// Package web is the HTTP side of the client port: the server with its limits, /version
// and /health. Other packages add their routes to its mux.
package web
