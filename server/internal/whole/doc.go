// Package whole tests the system that ships: members from server.Start, under etcd's own client,
// in one process. Only the network, the disks and the clock are simulated.
//
// Each seed runs in a bubble of testing/synctest, whose clock moves only when every goroutine
// waits. A wait for a mutex does not count, so nothing here may take time while a member holds
// one. A seed fixes the settings and the faults, but not the order in which goroutines run.
package whole
