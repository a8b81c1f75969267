// Package status is `quorate status`: a gRPC service that tells what one member knows of its
// cluster, and the client that prints it. It writes nothing and waits for no peer, so it works
// without a quorum and before the member has caught up.
package status
