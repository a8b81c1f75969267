// Package nothing is a server that keeps nothing, and answers etcd's requests at once. Its answers
// are as large as a real server's, so its rate is the most that a client can get on this machine.
package nothing
