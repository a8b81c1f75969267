// Package memnet is a network in memory that tests can slow, cut and reset.
//
// Its connections behave as TCP's do: bytes arrive in order or not at all, and those that meet
// a cut link wait until it is mended. Every wait is one that testing/synctest sees.
package memnet
