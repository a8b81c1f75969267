// Package metrics counts and times what a member does, for /metrics and for the log's warnings
// about slowness.
//
// A request costs two readings of the clock and a few atomic additions: it takes no lock,
// allocates nothing and looks up no label. What the member knows anyway is read when it is
// scraped. No label holds text from a client. A name that begins with etcd_ or grpc_ means
// what it means in etcd, so that etcd's dashboards and alerts hold.
package metrics
