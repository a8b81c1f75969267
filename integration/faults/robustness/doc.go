// Robustness has etcd's robustness suite judge a cluster. The traffic, the recording clients, the
// model and the validation are the suite's own, unchanged.
//
//	robustness [-plant] [-keep FOLDER] ENDPOINT...
//
// It prints a line once the traffic runs, and sends it until its standard input ends. All members
// must be up by then. Its last line is a verdict in JSON. The store must start empty and have no
// other writer of keys.
//
// It is a module of its own because the suite imports etcd's server.
package main
