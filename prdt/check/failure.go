package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quorate-db/quorate/prdt"
)

// Failure is a run that breaks a law.
type Failure struct {
	Protocol string
	Delivery Delivery
	Members  prdt.Members
	Law      Law
	// Reason says what is wrong after the last event of the trace.
	Reason string
	Trace  []Event
}

// Event is one line of a trace.
type Event struct {
	// Member is zero for an outsider who only listens.
	Member prdt.Member
	// From is the member whose knowledge arrives, or zero.
	From prdt.Member
	What string
	// Decides is the member's new decision, if the event changed it.
	Decides string
}

// String gives the event as [Replay] takes it.
func (e Event) String() string { return e.who() + ": " + e.What }

func (e Event) who() string {
	if e.Member == 0 {
		return "outsider"
	}
	return e.Member.String()
}

// Error gives the law, the reason and the trace.
func (f *Failure) Error() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s breaks %s under %v delivery: %s", f.Protocol, f.Law, f.Delivery, f.Reason)
	for i, e := range f.Trace {
		fmt.Fprintf(&b, "\n%3d. %v", i+1, e)
		if e.Decides != "" {
			fmt.Fprintf(&b, "  => %s", e.Decides)
		}
	}
	return b.String()
}

// mermaidText turns what Mermaid would read as syntax or markup into character codes.
var mermaidText = strings.NewReplacer("#", "#35;", ";", "#59;", "<", "#60;", ">", "#62;", "%", "#37;", "\n", " ", "\r", " ")

// Mermaid draws the trace as a Mermaid sequence diagram.
func (f *Failure) Mermaid() string {
	var b strings.Builder
	line := func(head, text string) { fmt.Fprintf(&b, "    %s: %s\n", head, mermaidText.Replace(text)) }
	b.WriteString("sequenceDiagram\n")
	for _, m := range f.Members {
		fmt.Fprintf(&b, "    participant %v\n", m)
	}
	for _, e := range f.Trace {
		if e.From != 0 {
			line(fmt.Sprintf("%v->>%v", e.From, e.who()), e.What)
		} else {
			line("Note over "+e.who(), e.What)
		}
		if e.Decides != "" {
			line("Note over "+e.who(), "decision "+e.Decides)
		}
	}
	if n := len(f.Members); n > 0 {
		line(fmt.Sprintf("Note over %v,%v", f.Members[0], f.Members[n-1]), fmt.Sprintf("%s is broken, as %s", f.Law, f.Reason))
	}
	return b.String()
}

// run makes those moves that are possible, until one breaks a law. It returns the ones that it made.
func (s *space[K, D]) run(moves []move) (made []move, trace []Event, v *violation) {
	sys := s.start()
	for _, m := range moves {
		if !sys.possible(m) {
			continue
		}
		event, before := sys.describe(m), sys.known[m.member]
		s.mergesAsked = 0
		v = sys.do(m)
		if after := sys.known[m.member]; s.decide(after) != s.decide(before) {
			event.Decides = s.decisionText(after)
		}
		made, trace = append(made, m), append(trace, event)
		if v != nil {
			break
		}
	}
	return made, trace, v
}

func (s *space[K, D]) failure(v *violation, trace []Event) *Failure {
	return &Failure{s.Name, s.Delivery, s.Members, v.law, v.reason, trace}
}

// explain confirms that moves break a law, and drops moves for as long as the rest still break it.
func (s *space[K, D]) explain(moves []move, found *violation) *Failure {
	if s.mergeMutates && found.law == MergeLaws {
		// The knowledge that a second run would start from is spoilt.
		return s.failure(found, nil)
	}
	moves, trace, v := s.run(moves)
	if v == nil {
		// These two are tested on a sample of operands, which a second run need not draw again.
		if found.law != MergeLaws && found.law != Declarations {
			found = &violation{Declarations, "a Reads is wrong, or a function is not pure: only in the search, " + found.reason}
		}
		return s.failure(found, trace)
	}
	for shrunk := true; shrunk; {
		shrunk = false
		for i := len(moves) - 1; i >= 0; i = min(i, len(moves)) - 1 {
			fewer, shorter, same := s.run(slices.Delete(slices.Clone(moves), i, i+1))
			if same != nil && same.law == v.law {
				moves, trace, v, shrunk = fewer, shorter, same, true
			}
		}
	}
	return s.failure(v, trace)
}
