// Package token makes and recognises the two kinds of token.
//
// A simple token is a random string. Members hold only its digest, in memory, and each
// forgets it by its own clock, so no outcome of a command may depend on a Table. A JWT
// carries its user and revision under a signature, and no member remembers it.
package token
