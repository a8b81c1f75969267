// Package budget bounds the memory that clients can make a member hold: large answers, from
// before they are read until the client has taken them, and large requests while they wait.
//
// Invariants:
//   - What is small costs no lock and no allocation, and never waits.
//   - Who waits for memory holds none, so there is no deadlock. Turns come in order of arrival.
//   - A client that takes nothing of its answers keeps others waiting only for a bounded time.
//
// The package knows no service.
package budget
