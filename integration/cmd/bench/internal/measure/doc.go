// Package measure runs the benchmark's trials: a sweep of steady loads, a failover, or the
// steps of a large store. Each trial takes one system, and starts a fresh cluster of it.
//
// A cluster that somebody else runs is only ever a client's target: its keys outside a
// random prefix are not touched, and it is never compacted, signalled or reconfigured.
// The package knows nothing of repeats, medians or other systems.
package measure
