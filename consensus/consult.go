package consensus

import (
	"context"
	"time"

	"github.com/quorate-db/quorate/wire"
)

// maxConsultations bounds the batches of questions that a member waits for, and those that it
// has yet to answer.
const maxConsultations = 4096

// Consult puts a small question to the leader's Config.Respond, outside the log, and returns the
// answer. The leader passes a Barrier first. Consult waits through elections and asks again, so a
// question may be answered more than once, and by a member that has just lost the lead.
// Members below level 2 never answer. The question must not be changed afterwards.
func (n *Node[R]) Consult(ctx context.Context, question []byte) ([]byte, error) {
	for {
		var batch *consultation
		var index int
		var closed <-chan struct{}
		var retry <-chan time.Time
		l := n.Leadership()
		leader := l.Leader
		if leader == 0 {
			leader = n.followed()
		}
		switch leader {
		case 0:
			retry = time.After(n.cfg.Heartbeat)
		case n.identity.Member:
			if err := n.Barrier(ctx); err != nil {
				return nil, err
			}
			return n.respond(question), nil
		default:
			if batch, index = n.consulting.add(leader, question); batch == nil {
				return nil, ErrBusy
			}
			closed = batch.closed
		}
		select {
		case <-closed:
			if index < len(batch.answers) {
				return batch.answers[index], nil
			}
		case <-l.Changed:
		case <-retry:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-n.done:
			return nil, ErrStopped
		}
	}
}

// followed finds the leader of a member whose journal hangs. Leadership names none then, and does not change.
func (n *Node[R]) followed() MemberID {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.core.Followed()
}

func (n *Node[R]) respond(question []byte) []byte {
	if n.cfg.Respond == nil {
		return nil
	}
	return n.cfg.Respond(question)
}

// takeConsultation reports whether a message belongs to Consult, and so is none of the core's business.
func (n *Node[R]) takeConsultation(m wire.Message) bool {
	switch {
	case m.Route != nil && m.Route.To != n.identity.Member: // The core passes it on.
		return false
	case m.Consult != nil:
		select {
		case n.consulted <- m.Consult:
		default: // It will be asked again.
		}
	case m.Reply != nil:
		n.consulting.answered(m.Reply)
	default:
		return false
	}
	return true
}

// keepResponding answers the peers' questions. All that wait share one barrier.
func (n *Node[R]) keepResponding() error {
	var waiting []*wire.Consultation
	for {
		select {
		case <-n.done:
			return nil
		case first := <-n.consulted:
			waiting = append(waiting[:0], first)
		}
		for range len(n.consulted) {
			waiting = append(waiting, <-n.consulted)
		}
		if n.Barrier(context.Background()) != nil {
			return nil // The member has stopped.
		}
		for _, c := range waiting {
			for i, question := range c.Items {
				c.Items[i] = n.respond(question)
			}
			n.sendOutsideLog(c.Asker, &wire.Message{Reply: c})
		}
		clear(waiting)
	}
}
