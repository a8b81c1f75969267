// Package simulation has only tests. They run the shipped machine, with keys and leases, and the
// shipped store on the simulator of package consensustest, and check every result against a model.
package simulation
