// Package listen opens a member's ports, and sorts a client port's connections into gRPC
// and plain HTTP.
//
// The choice is made once for each connection, by its first request. After that the chosen
// server reads and writes the connection itself, with no goroutine or buffer of ours between.
// The package knows no service and no route.
package listen
