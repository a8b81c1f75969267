// Package secure is TLS for clients and peers: certificates, their checks, and the dialing of peers.
//
// Files are read again for each handshake, and no session is resumed, so every new connection
// passes the checks as the files then have them. Connections that are open stay open. Deltas
// flow both ways on a peer's connection, so the side that dials checks as much as the side that
// answers. The package knows no service and no peer's ID.
package secure
