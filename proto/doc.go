// Package proto holds quorate's protobuf schemas and the code generated from them, one
// package to a folder. It has no code of its own.
//
// A schema may import etcd's, as "etcd/api/mvccpb/kv.proto" or
// "etcd/api/etcdserverpb/rpc.proto". They are read from the api module that go.mod names.
//
// Messages are stored and exchanged between releases: a field's number and meaning never change.
package proto

//go:generate sh generate.sh
