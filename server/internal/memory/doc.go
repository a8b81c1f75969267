// Package memory keeps a member under its memory limit. It finds the limit, shares it out among
// all that a member may hold, and tells when the process is about to reach it all the same.
//
// Invariants:
//   - No budget is larger than it is without a limit, and the largest request passes each of them.
//   - Budgets decide what waits or is refused before it is ordered, never what a command does.
//     So members with different limits agree.
package memory
