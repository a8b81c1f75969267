#!/bin/sh
# Generates the Go code of every schema in this folder.
set -eu
cd "$(dirname "$0")"
out=$PWD
buf=${BUF:-go run github.com/bufbuild/buf/cmd/buf@v1.75.0}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# place FILE FOLDER copies a schema into the workspace.
place() { mkdir -p "$work/$2" && cp "$1" "$work/$2/"; }
module() { go mod download "$1" && go list -m -f '{{.Dir}}' "$1"; }

api=$(module go.etcd.io/etcd/api/v3)
for file in authpb/auth etcdserverpb/rpc membershippb/membership mvccpb/kv versionpb/version; do
	place "$api/$file.proto" "imports/etcd/api/${file%/*}"
done
gateway=$(module github.com/grpc-ecosystem/grpc-gateway/v2)
for file in "$gateway"/protoc-gen-openapiv2/options/*.proto; do
	place "$file" imports/protoc-gen-openapiv2/options
done

# No Go module ships this file. etcd's rpc.proto needs only that its HTTP options parse.
mkdir -p "$work/imports/google/api"
cat >"$work/imports/google/api/annotations.proto" <<'EOF'
syntax = "proto3";
package google.api;
import "google/protobuf/descriptor.proto";
option go_package = "google.golang.org/genproto/googleapis/api/annotations";
message HttpRule {
  string post = 4;
  string body = 7;
  repeated HttpRule additional_bindings = 11;
}
extend google.protobuf.MethodOptions { HttpRule http = 72295728; }
EOF

for file in */*.proto; do
	place "$file" "quorate/quorate/${file%/*}"
done

for plugin in protoc-gen-go protoc-gen-go-grpc protoc-gen-go-vtproto; do
	binary=$(go tool -n $plugin)
	PATH=${binary%/*}:$PATH
done
cp buf.yaml "$work"
cd "$work"
$buf generate quorate --template "$out/buf.gen.yaml" --output "$out"
