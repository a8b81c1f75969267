// Package scope puts each protocol of the library into finite scopes for the checker, and lists
// the checks that must pass and the faulty protocols that must fail.
//
// A scope only picks parameters and bounds. It calls the library's own actions and decisions,
// and any bound that it sets is a precondition named "inScope".
package scope
