// Package probe asks a running member whether it is ready, knowing only the member's settings.
// It is for places with no HTTP client, such as an image that holds nothing but the program.
//
// It dials only an address on which the member listens, and sends nothing secret.
package probe
