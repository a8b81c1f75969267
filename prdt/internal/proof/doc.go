// Package proof proves Voting, Paxos and the log safe with z3, for any number of members,
// ballots, slots, epochs and values.
//
// Each protocol is a .spec file. From it, this package generates the conditions that z3 must
// discharge, and evaluates the same formulas on finite states, so that package tie can compare
// them with the Go code.
//
// # The language
//
// Formulas are SMT-LIB over uninterpreted sorts. Knowledge is a set of facts, merged by union.
//
//	(sorts S...)
//	(given f (S...) S)        a function or relation that never changes
//	(ordering lt S [next])    a strict total order, and its successor relation
//	(axiom name F)
//	(fact r (S...) [(x...) F])  a relation of knowledge, with what it holds at the start
//	(ghost r (S...))          a fact that only the proof keeps
//	(local r (S...))          a relation that one member keeps to itself
//	(define f ((x S)...) F)
//	(action a ((me Member) (x S)...) clause...)
//	    (require name (for g) F)  a precondition without which g must fail: an invariant,
//	                          "stability" or "coherence"
//	    (also name F)         a precondition that the proof does not need
//	    (adds r (x...) F)     the facts of r in the delta
//	(invariant name F)        holds of everything that has been sent
//	(lemma name F)            follows from the invariants
//	(possible name F)         is consistent with the invariants
//	(order F)                 the decision is at or below the (later F) one, by the claim "agreement"
//	(remembers (me) F)        what a member knows of all that has been (sent F)
//	(coherent F)              what holds of any knowledge and any delta, however it travelled
//	(relays r...)             facts that may travel singly
//	(forgets F)               how a member may shrink its knowledge to the (later F) one
//	(part p ((x S)...) guard (r (y...) F)...)
//	(private declaration)
//
// A part is another protocol, of which there is one instance for all parameters that satisfy the
// guard. Its symbols are mapped to formulas, or else to the symbols of the same name, and its
// definitions can be called as (p.f x... args...). The host must prove the part's axioms and
// keep its invariants. In return it may assume the part's lemmas, and they are all that the
// host's own conditions get to see of the part. Private declarations are left out of that deal.
package proof
