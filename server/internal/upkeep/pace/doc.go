// Package pace keeps a member's background checks to a small share of its time. It counts the
// time that they wait for the disk too, so the share bounds their use of both.
package pace
