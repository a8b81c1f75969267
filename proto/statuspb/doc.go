// Package statuspb is the gRPC service behind `quorate status`.
package statuspb
