package consensus

import (
	"fmt"
	"time"

	"github.com/quorate-db/quorate/consensus/internal/core"
)

// The journal is trimmed behind what the machine has flushed. A machine that has flushed
// nothing while the journal took this much is told to, which bounds the journal and the
// work of a restart.
const flushEveryBytes = 128 << 20

// keepJournal writes the core's records. A failed sync ends the member: the kernel may
// have dropped the pages, so a retry could report a lost write as durable.
func (n *Node[R]) keepJournal() error {
	var (
		encoded   []byte
		floor     Slot
		unflushed int
	)
	select {
	case <-n.done:
		return nil
	case <-n.repair.journalOpen:
	}
	for {
		select {
		case <-n.done:
			return nil
		case chore := <-n.journalChores:
			if err := chore(); err != nil {
				return err
			}
			continue
		case record := <-n.records:
			encoded = record.Append(encoded[:0])
			began := time.Now()
			if err := n.journal.Write(core.Highest(record), encoded); err != nil {
				return fmt.Errorf("writing the journal: %w", err)
			}
			n.cfg.Observer.Synced(time.Since(began), len(encoded))
			if unflushed += len(encoded); record.Floor > floor {
				floor, unflushed = record.Floor, 0
			}
		}
		n.mu.Lock()
		n.core.Synced()
		n.step()
		n.mu.Unlock()

		if err := n.journal.Trim(floor); err != nil {
			return fmt.Errorf("trimming the journal: %w", err)
		}
		if unflushed > flushEveryBytes {
			unflushed = 0
			signal(n.flushWanted)
		}
		if cap(encoded) > keptBufferBytes {
			encoded = nil
		}
	}
}

func (n *Node[R]) keepFlushing() error {
	for {
		select {
		case <-n.done:
			return nil
		case <-n.flushWanted:
			began := now()
			if err := n.machine.Flush(); err != nil {
				return fmt.Errorf("flushing the store: %w", err)
			}
			n.storeObserver().Flushed(now() - began)
		}
	}
}
