package wire

import (
	"context"
	"errors"
	"net"
	"sync"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/prdt"
)

// Both members of a pair dial, so two handshakes may succeed at once. The member with the lower
// ID chooses: it keeps the link that it has and closes any other, and says that it has chosen one
// by sending an empty frame. The other member uses a connection only after that frame. So a
// working link is never replaced, and the Handler never hears of a connection that lost.

var (
	errReplaced = errors.New("the peer has chosen a newer connection")
	errUnlisted = errors.New("no longer a peer")

	errFolderReplaced = errors.New("the peer has a new data folder")
)

// attach turns a connection whose handshake succeeded into the pair's link, or closes it and returns nil.
func (t *Transport) attach(conn net.Conn, theirs greeting) *link {
	l := newLink(t.ctx, conn, t.tally(theirs.Member), t.config.QueueBytes)
	l.since = theirs.Since
	chooser := t.config.Self.Member < theirs.Member
	if chooser {
		// Send can reach the link only later, so this frame is the first.
		l.queue, l.writing = appendFrame(nil, nil), true
		l.wake <- struct{}{}
	} else if _, err := readFrame(idleReader{conn, t.patience}, 0); err != nil {
		l.close(err)
		return nil
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.claims[theirs.Member]
	if chooser && old != nil {
		l.close(nil)
		return nil
	}
	t.claims[theirs.Member] = l
	t.running.Go(func() {
		if old != nil {
			old.close(errReplaced)
			<-old.done
		}
		t.run(l, theirs)
	})
	return l
}

// run is the life of a link. One runs at a time for each peer, which orders the Handler's calls.
func (t *Transport) run(l *link, theirs greeting) {
	// The peer may have been removed since its handshake, while SetPeers had no link to close.
	if err := t.config.Handler.Admit(theirs.Hello); err != nil {
		l.close(err)
	} else {
		t.carry(l, theirs)
	}
	t.mu.Lock()
	if t.claims[theirs.Member] == l {
		delete(t.claims, theirs.Member)
	}
	t.mu.Unlock()
	close(l.done)
}

// carry moves frames over a link until it closes.
func (t *Transport) carry(l *link, theirs greeting) {
	peer, handler := theirs.Member, t.config.Handler
	t.mu.Lock()
	t.links[peer] = l
	t.mu.Unlock()
	var writer sync.WaitGroup
	writer.Go(func() { l.write(theirs.timeout) })
	t.complaints.forget(peer)
	// These lines have etcd's words, which scripts wait for.
	log := t.log.With(zap.Stringer("local-member-id", t.config.Self.Member), zap.Stringer("remote-peer-id", peer))
	log.Info("established TCP streaming connection with remote peer")
	t.log.Info("peer became active", zap.Stringer("peer-id", peer))
	handler.Connected(peer)

	l.close(l.read(t.config.Timeout, func(frames [][]byte) error { return handler.Receive(peer, frames) }))

	t.mu.Lock()
	delete(t.links, peer)
	t.mu.Unlock()
	handler.Disconnected(peer)
	if t.ctx.Err() == nil {
		l.tally.losses.Add(1)
		log.Info("lost TCP streaming connection with remote peer", zap.Error(context.Cause(l.ctx)))
	}
	writer.Wait()
}

func (t *Transport) claimed(peer prdt.Member) *link {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.claims[peer]
}
