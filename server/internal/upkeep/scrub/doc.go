// Package scrub reads all that a member has on disk, in the background, so that damage is found
// while the peers still have a sound copy.
//
// Damage that only a scrub or a comparison of hashes has met harms no request yet. So it never
// stops a member that the cluster cannot spare: see Mender.
package scrub
