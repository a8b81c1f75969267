// Package auth is etcd's Auth service, and the checks that all other services pass.
//
//	State    the replicated users and roles, and the check of each write when it is applied
//	Guard    who is calling, and the checks of reads, watches and whole methods
//	Service  logging in, and managing users and roles
//
// What must stay true:
//
//   - A write is judged from the log alone, by the Caller in its envelope. Only Guard.Propose
//     puts one there, and takes it from a token or a verified certificate.
//   - The server has no identity that a client could assume. The kinds of command that it
//     proposes for itself are not checked when applied; a client's way to them is, at the gate.
//   - Anything else is judged once the member has caught up with its leader.
//   - A password is hashed before it is ordered. The log holds no password and no token.
//   - While auth is off, a read or a write costs atomic loads here, and no allocation or lock.
package auth
