package sim

import (
	"fmt"
	"strings"

	"github.com/quorate-db/quorate/wire"
)

// describe gives a message as one line of a trace.
func describe(m *wire.Message) string {
	var parts []string
	add := func(present bool, format string, args ...any) {
		if present {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(m.Route != nil, "route %+v", m.Route)
	for _, p := range m.Promises {
		add(true, "promise %v above %d", p.Ballot, p.Floor)
	}
	for _, p := range m.Proposals {
		add(true, "proposal %v slot %d (%d requests, next %v)", p.Ballot, p.Slot, len(p.Value), p.Next)
	}
	for _, v := range m.Votes {
		add(true, "%v votes %v slots %d-%d", v.Member, v.Ballot, v.Slots.First, v.Slots.Last)
	}
	add(m.Announced != 0, "announced %d", m.Announced)
	add(m.Beat != nil, "beat %+v", m.Beat)
	add(m.Beat != nil, "start %+v after %+v, knows %+v", m.Start, m.Earlier, m.Known)
	add(m.Ack != nil, "ack %+v", m.Ack)
	add(len(m.Requests) > 0, "%d requests", len(m.Requests))
	add(m.Question != nil, "question %+v", m.Question)
	add(len(m.Answers) > 0, "answers %+v", m.Answers)
	add(m.Want != 0, "want %d", m.Want)
	add(m.Supplied, "supplied")
	return strings.Join(parts, "; ")
}
