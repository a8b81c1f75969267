package prdt

// Decided returns the end of the longest run of decided slots.
func (l *Log[V]) Decided() Slot { return l.floor + Slot(len(l.decided)) }

// Decision returns the proposal that decided a slot, which must be above the floor
// and no higher than Decided.
func (l *Log[V]) Decision(s Slot) Proposal[V] { return l.decided[s-l.floor-1] }

// Configuration returns the epoch and voters of the first undecided slot.
func (l *Log[V]) Configuration() Configuration { return l.epochs[len(l.epochs)-1] }

// Voters returns the voters of an epoch, or none if the decision has not passed through it.
func (l *Log[V]) Voters(epoch EpochNumber) Members {
	if first := l.epochs[0].Epoch; epoch >= first && epoch <= l.Configuration().Epoch {
		return l.epochs[epoch-first].Voters
	}
	return nil
}

// decide extends the decision as far as the knowledge allows. Only ballots of a slot's
// own epoch can decide it, so whatever an epoch proposed behind its stop is void.
func (l *Log[V]) decide() {
	for {
		p, chosen := l.chosen(l.Decided()+1, l.Configuration())
		if !chosen {
			return
		}
		l.decided = append(l.decided, p)
		if p.IsStop() {
			l.epochs = append(l.epochs, Configuration{p.Ballot.Epoch + 1, p.Next})
		}
	}
}

// chosen returns a proposal for a slot that a quorum of the configuration has voted for.
func (l *Log[V]) chosen(s Slot, c Configuration) (Proposal[V], bool) {
	for _, p := range l.proposals[s] {
		if p.Ballot.Epoch != c.Epoch {
			continue
		}
		count, votes := 0, l.votes[p.Ballot]
		for _, m := range c.Voters {
			if votes[m].Has(s) {
				count++
			}
		}
		if count > 0 && count >= l.quorums.Proposal(len(c.Voters)) {
			return p, true
		}
	}
	return Proposal[V]{}, false
}
