// Package proxy forwards TCP connections over links that can be delayed or cut.
//
// A cut link behaves as a real partition does: connections stay open, nothing
// arrives, and what was sent meanwhile arrives in order once the link is mended.
// The package knows nothing of members or of the protocol that it carries.
package proxy
