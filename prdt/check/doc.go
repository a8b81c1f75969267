// Package check tests whether a PRDT is safe, by running its real Go type.
//
// A [Protocol] lists the members, every action that they may take in some finite scope, and the
// decision function. [Explore] visits all states of that scope, [Sample] takes seeded random
// runs through a larger one, and [Replay] follows one given run. Each holds the protocol to
// every [Law], under a chosen [Delivery]. A broken law comes back as a [*Failure] with a trace.
//
// Knowledge is compared by its contents, unexported fields included, through a 128-bit
// fingerprint. So equal knowledge must have equal contents (nil and empty count as the same),
// and it must not hold cycles. Actions and decisions must be pure functions.
package check
