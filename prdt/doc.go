// Package prdt builds consensus protocols out of replicated data types, after "PRDTs: Composable
// Design and Verification of Consensus Protocols using Replicated Data Types" by Julian Haas,
// Ragnar Mogk, Annette Bieniusa and Mira Mezini.
//
// A protocol has three parts:
//
//   - Its knowledge is a [Lattice], composed from [Set], [Map], [List], [Max], [Epoch], [Product],
//     [Sum] and structs that use [MergeFields].
//   - Its actions return a [Step]: a delta of new knowledge under named preconditions.
//   - Its decision function maps knowledge into an ordered [Domain].
//
// It is safe when no action takes a decision back, and no member's action can undo another's
// precondition. Package [github.com/quorate-db/quorate/prdt/check] tests that.
//
// [Voting] is the part from which [ParallelVoting], [Paxos] and [PipelinedLog] are composed.
// [EpochPaxos], [SequencePaxos], [GenPaxos], [MultiPaxos] and [ReconfigurablePaxos] are composed
// from Paxos. Their knowledge is never changed in place, so it can be shared freely, and their
// deltas may be lost, repeated and reordered. A member must keep its own deltas for good, and
// must have done so before anyone hears of them.
//
// [Log] and [Heartbeats] are what a server runs. They merge in place, and are not safe for
// concurrent use.
//
// Nothing here does I/O, reads a clock or starts a goroutine.
package prdt
