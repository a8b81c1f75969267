// Package wire is what members say to each other and how it gets there: deltas as protobuf,
// frames, and the connections between peers. It knows nothing of when to say what.
// docs/formats.md describes the protocol and its limits.
//
// The codec goes straight between this package's types and the schema in proto/peerpb, with
// no generated structs in between. Decoding checks all that the log relies on, and bad input
// is an error, never a panic.
//
// A Transport keeps one connection to each peer. On it frames arrive whole, at most once and
// in order, but any of them may be lost. No frame passes before both sides have admitted each other.
package wire
