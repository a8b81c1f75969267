package maintenance

import (
	"bufio"
	"bytes"
	"errors"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-db/quorate/server/internal/backup"
	"github.com/quorate-db/quorate/server/internal/version"
)

const (
	// maxSnapshots bounds those being sent, since each keeps compacted history on disk.
	maxSnapshots = 16
	// blobBytes keeps a message within 32 KiB. For a larger one gRPC clears a buffer of 1 MiB, at both ends.
	blobBytes = 32<<10 - 64
)

// Snapshot implements pb.MaintenanceServer. As in etcd it sends what this member has applied,
// so that data can be saved from a cluster that has lost its quorum.
func (s *Service) Snapshot(_ *pb.SnapshotRequest, stream pb.Maintenance_SnapshotServer) (err error) {
	defer s.snapshots.Add(-1)
	if s.snapshots.Add(1) > maxSnapshots {
		return status.Errorf(codes.ResourceExhausted, "%d snapshots are being sent already", maxSnapshots)
	}
	snapshot, err := s.Store.Snapshot()
	if err != nil {
		return err
	}
	defer func() {
		if closing := snapshot.Close(); closing != nil {
			err = errors.Join(err, closing)
		}
	}()
	export, err := backup.NewExport(stream.Context(), snapshot)
	if err != nil {
		return err
	}
	blobs := &blobWriter{stream, export.Size()}
	buffered := bufio.NewWriterSize(blobs, blobBytes)
	checksum, err := export.Write(stream.Context(), buffered)
	if err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	return blobs.send(checksum)
}

// blobWriter counts down the database's bytes. The checksum is not among them.
type blobWriter struct {
	stream    pb.Maintenance_SnapshotServer
	remaining int64
}

func (w *blobWriter) Write(data []byte) (sent int, err error) {
	for blob := range slices.Chunk(data, blobBytes) {
		w.remaining -= int64(len(blob))
		if err := w.send(bytes.Clone(blob)); err != nil {
			return sent, err
		}
		sent += len(blob)
	}
	return sent, nil
}

func (w *blobWriter) send(blob []byte) error {
	return w.stream.Send(&pb.SnapshotResponse{RemainingBytes: uint64(w.remaining), Blob: blob, Version: version.EtcdCluster})
}
