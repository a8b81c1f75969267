package mvcc

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// RangeStream reads keys at one revision and sends them in chunks of about chunkBytes.
// Only the last chunk has Header, Count and More. Nothing is held while send runs, so a
// compaction past the revision ends the stream with ErrCompacted, as in etcd.
//
// Memory is bounded for ranges in key order. Others are read whole, as by Range.
func (s *Store) RangeStream(ctx context.Context, req *pb.RangeRequest, chunkBytes int, send func(*pb.RangeResponse) error) error {
	filtered := req.MinModRevision|req.MaxModRevision|req.MinCreateRevision|req.MaxCreateRevision != 0
	if req.CountOnly || len(req.RangeEnd) == 0 || filtered || !inKeyOrder(req) {
		whole, err := s.Range(ctx, req)
		if err != nil {
			return err
		}
		return sendInChunks(whole, chunkBytes, send)
	}

	s.counters.countRange(nil)
	stream := rangeStream{req: req, rest: span{req.Key, req.RangeEnd}, chunkBytes: int64(chunkBytes)}
	for {
		v, err := s.acquire()
		if err != nil {
			return err
		}
		chunk, err := stream.next(ctx, v)
		v.release()
		if err != nil {
			return err
		}
		last := chunk.Header != nil
		if err := send(chunk); err != nil || last {
			return err
		}
	}
}

// rangeStream is the place that a RangeStream has reached.
type rangeStream struct {
	req        *pb.RangeRequest
	chunkBytes int64
	first      *view // of the first chunk
	rev        Revision
	rest       span
	sent       int64
}

func (s *rangeStream) next(ctx context.Context, v *view) (chunk *pb.RangeResponse, err error) {
	if s.first == nil {
		s.first = v
		s.rev, err = v.resolve(Revision(s.req.Revision))
	} else {
		err = v.checkRevision(s.rev)
	}
	if err != nil {
		return nil, err
	}
	r := v.reader(ctx)
	if v.gen == s.first.gen {
		// Holding v keeps the revision's records on disk, and the first view's tree still has its keys.
		r = s.first.reader(ctx)
	}

	chunk = &pb.RangeResponse{}
	var rows []row
	var maker rowMaker
	size, full := int64(0), false
	err = r.walk(s.rest, s.rev, func(it item) error {
		if chunk.More = s.req.Limit > 0 && s.sent == s.req.Limit; chunk.More {
			return errStop
		}
		if s.req.KeysOnly {
			size += sizeOf(it.key, nil)
		} else {
			size += it.size
		}
		if full = size > s.chunkBytes && len(rows) > 0; full {
			return errStop
		}
		rows = maker.append(rows, it)
		s.sent++
		return nil
	})
	if err == nil {
		chunk.Kvs, err = r.present(rows, s.req)
	}
	switch {
	case err != nil:
		return nil, err
	case full:
		s.rest = s.rest.after(chunk.Kvs[len(chunk.Kvs)-1].Key)
		return chunk, nil
	}
	chunk.Header, chunk.Count = header(s.first.revision), s.sent
	if chunk.More {
		chunk.Count, err = r.count(span{s.req.Key, s.req.RangeEnd}, s.rev)
	}
	return chunk, err
}

func sendInChunks(whole *pb.RangeResponse, chunkBytes int, send func(*pb.RangeResponse) error) error {
	start, size := 0, int64(0)
	for i, kv := range whole.Kvs {
		if size += sizeOf(kv.Key, kv.Value); size > int64(chunkBytes) && i > start {
			if err := send(&pb.RangeResponse{Kvs: whole.Kvs[start:i]}); err != nil {
				return err
			}
			start, size = i, sizeOf(kv.Key, kv.Value)
		}
	}
	whole.Kvs = whole.Kvs[start:]
	return send(whole)
}
