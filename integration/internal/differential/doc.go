// Package differential sends the same requests to two servers, and reports the
// first answer in which they differ.
//
// A Generator turns a seed into Steps. A Step's answer is any protobuf message,
// so a stream is merged into one, and a JSON body is a structpb.Struct. To
// cover another part of the API, add a function that makes its Step to the
// generator's table, and teach normalize what may differ in its answer.
//
// Answers are compared whole, with errors by code and message. The exceptions are
// in normalize.go, for what a server chooses freely, and in etcd_faults.go.
package differential
