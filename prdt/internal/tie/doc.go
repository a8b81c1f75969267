// Package tie shows that what is proved is what runs. It has two links:
//
//   - [Formulas] compares each precondition, delta and decision of Voting, Paxos and PipelinedLog
//     with its formula in package proof, on states that the checker reaches.
//   - [Lockstep] runs the compact Log beside PipelinedLog, and compares them after every step.
//
// Neither needs z3.
package tie
