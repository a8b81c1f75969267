package sim

import (
	"testing"
	"time"

	"github.com/quorate-db/quorate/wire"
)

// The copy counts the same boot as the original did, so an answer to the original would fit its questions.
func TestAnOldCopyTakesNoAnswerBeforeAHeartbeat(t *testing.T) {
	playWith(t, relaying(3), func(s *scene) {
		m, kept := s.followers[0], len(s.followers[0].written)
		m.crash(false)
		m.start()
		s.writes(s.boss, 5, heartbeat, electionTimeout)
		late := wire.Message{Answers: []wire.Answer{{Question: wire.Question{Boot: m.core.Boot(), Sequence: 1}}}}

		m.crash(true)
		s.isolate(m)
		s.writes(s.boss, 1, 0, heartbeat)
		s.putBack(m, kept)
		m.start()
		s.runFor(time.Millisecond)
		m.now(m.read)
		s.deliver(s.boss, m, late.Append(nil))
		if s.runFor(heartbeat); len(m.reads) == 0 {
			s.failf("the read was served")
		}
	})
}
