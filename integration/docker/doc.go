// Package docker tests the Dockerfile and compose.yaml. It needs the build tag docker, as
// make test-docker gives it.
//
// It pulls no image: the builder is a stand-in, made of this machine's Go. Whatever it makes in
// Docker has a name or label of its own, and is removed at the end.
package docker
