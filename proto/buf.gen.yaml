version: v2
plugins:
  - local: protoc-gen-go
    out: .
    opt: module=github.com/quorate-db/quorate/proto
  - local: protoc-gen-go-grpc
    out: .
    opt: module=github.com/quorate-db/quorate/proto
  - local: protoc-gen-go-vtproto
    out: .
    opt:
      - module=github.com/quorate-db/quorate/proto
      - features=marshal+size+unmarshal+unmarshal_unsafe
    # Package wire encodes these straight from its own types.
    exclude_types:
      - quorate.peer
