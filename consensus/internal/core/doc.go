// Package core decides when a member acts on the log and heartbeat PRDTs, what it must
// sync and whom it tells. It has no goroutines, clock or I/O: its driver reports events,
// calls Step with the time, and carries out the Output.
//
// What must stay true:
//   - A promise or vote joins the knowledge, and is sent, only once it is synced. It is
//     still enabled then, because its precondition is stable.
//   - Every proposal in the knowledge is in the journal or queued for it, ahead of any
//     vote for it, and so is all that the decision rests on, ahead of any later promise.
//   - A slot is handed out only when it is decided and a leader's reads wait for it.
//   - A member takes a role only in the epochs that belong to its data folder.
//   - A member acts on a peer's word only after it has accounted for what that peer knows of its past.
//   - Timers choose when to try. Only the read lease rests on a clock for its safety.
package core
