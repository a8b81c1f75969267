package consensus

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/quorate-db/quorate/wire"
)

// respond answers with the question, the member, and the length of the list.
func (l *list) respond(self MemberID) func([]byte) []byte {
	return func(question []byte) []byte {
		return fmt.Appendf(nil, "%s %d %d", question, uint64(self), len(l.read().Items))
	}
}

func TestEachQuestionGetsItsOwnCurrentAnswerWhileTheLeadMoves(t *testing.T) {
	for _, mode := range []ReadMode{LeaseReads, QuorumReads} {
		members, ctx := startMembers(t, 3, mode), patient(t)
		var wg sync.WaitGroup
		for w := range 30 {
			wg.Go(func() {
				for i := range 20 {
					question := fmt.Sprint(w, "/", i)
					position, proposeErr := members[w%3].Propose(ctx, []byte(question))
					answer, consultErr := members[(w+i)%3].Consult(ctx, []byte(question))
					var echo string
					var member, length int
					_, scanErr := fmt.Sscan(string(answer), &echo, &member, &length)
					if err := errors.Join(proposeErr, consultErr, scanErr); err != nil || echo != question || length <= position {
						t.Errorf("%s, written at %d, got the answer %q: %v", question, position, answer, err)
						return
					}
					if w < 3 && i%5 == 0 {
						_ = members[w].HandOver(ctx, 0) // Only the leader can.
					}
				}
			})
		}
		wg.Wait()
	}
}

func TestAQuestionFindsTheNextLeader(t *testing.T) {
	members := startMembers(t, 3, LeaseReads)
	members[0].put("a")
	leader := members[members[0].Leadership().Leader-1]
	follower := members[leader.peer.ID%3]
	succeed(t, leader.Stop())
	answer, err := follower.Consult(patient(t), []byte("q"))
	succeed(t, err)
	if want := fmt.Sprintf("q %d 1", uint64(follower.Leadership().Leader)); string(answer) != want {
		t.Errorf("the answer is %q, want %q", answer, want)
	}
}

// recordConsulting returns member 1's batcher in its boot 5, and what it sends.
func recordConsulting() (*consulting, <-chan *wire.Consultation) {
	sent := make(chan *wire.Consultation, 2*maxConsultations)
	return newConsulting(1, 5, func(_ MemberID, m *wire.Message) { sent <- m.Consult }), sent
}

func isClosed(c *consultation) bool {
	select {
	case <-c.closed:
		return true
	default:
		return false
	}
}

func TestABatchEndsByItsOwnReplyOrIsGivenUp(t *testing.T) {
	c, sent := recordConsulting()
	answered, _ := c.add(2, []byte("a"))
	lost, _ := c.add(2, []byte("b"))
	reply := <-sent
	c.answered(&wire.Consultation{Asker: 1, Boot: 4, Sequence: reply.Sequence})
	c.answered(&wire.Consultation{Asker: 3, Boot: 5, Sequence: reply.Sequence})
	c.giveUp(answered.sentAt)
	if isClosed(answered) || isClosed(lost) {
		t.Fatal("a batch has ended early")
	}
	c.answered(reply)
	c.answered(reply)
	c.giveUp(now() + time.Second)
	if !isClosed(answered) || len(answered.answers) != 1 || !isClosed(lost) || lost.answers != nil {
		t.Errorf("the batches are %+v and %+v", answered, lost)
	}
}

func TestQuestionsLeaveWithoutAnyReplyUpToTheLimit(t *testing.T) {
	c, sent := recordConsulting()
	const questions = 1000
	for range questions {
		c.add(2, nil)
	}
	batches := 0
	for items := 0; items < questions; batches++ {
		items += len((<-sent).Items)
	}
	for full := make([]byte, consultBytes); batches <= maxConsultations; batches++ {
		if batch, _ := c.add(2, full); batch == nil {
			break
		}
	}
	if batches != maxConsultations {
		t.Errorf("%d batches are unanswered, want %d", batches, maxConsultations)
	}
}
