// Package hashpb is how members compare their stores over the peer port.
package hashpb
