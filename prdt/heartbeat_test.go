package prdt_test

import (
	"testing"
	"time"

	"github.com/quorate-db/quorate/prdt"
)

func TestABeatIsConfirmedByAQuorumForItsShortestLease(t *testing.T) {
	ballot, rival := prdt.Ballot{Round: 1, Leader: a}, prdt.Ballot{Round: 2, Leader: c}
	ack := func(m prdt.Member, b prdt.Ballot, count uint64, lease time.Duration) prdt.Ack {
		return prdt.Ack{Member: m, Ballot: b, Pulse: prdt.Pulse{Boot: 1, Count: count}, Lease: lease}
	}
	for _, test := range []struct {
		name  string
		acks  []prdt.Ack
		count uint64
		lease time.Duration
	}{
		{"no quorum", []prdt.Ack{ack(a, ballot, 5, 9)}, 0, 0},
		{"an outsider", []prdt.Ack{ack(a, ballot, 5, 9), ack(0xd, ballot, 5, 9)}, 0, 0},
		{"another ballot", []prdt.Ack{ack(a, ballot, 5, 9), ack(b, rival, 5, 9)}, 0, 0},
		{"the older of two", []prdt.Ack{ack(a, ballot, 5, 3), ack(b, ballot, 4, 9)}, 4, 3},
		{"a laggard", []prdt.Ack{ack(a, ballot, 5, 9), ack(b, ballot, 4, 8), ack(c, ballot, 1, 1)}, 4, 8},
		{"a late duplicate", []prdt.Ack{ack(a, ballot, 5, 9), ack(b, ballot, 5, 9), ack(b, ballot, 2, 9)}, 5, 9},
	} {
		var h prdt.Heartbeats[bool]
		for _, ack := range test.acks {
			h.MergeAck(ack)
		}
		if pulse, lease := h.Confirmed(ballot, group.Members, prdt.Majority); pulse.Count != test.count || lease != test.lease {
			t.Errorf("%s: beat %d for %d, want %d for %d", test.name, pulse.Count, lease, test.count, test.lease)
		}
		if pulse, _ := h.Confirmed(ballot, nil, prdt.Everyone); pulse != (prdt.Pulse{}) {
			t.Errorf("%s: no voters confirmed %v", test.name, pulse)
		}
		h.Trim(rival)
		if pulse, _ := h.Confirmed(ballot, group.Members, prdt.Majority); pulse != (prdt.Pulse{}) {
			t.Errorf("%s: %v is still confirmed after a trim", test.name, pulse)
		}
	}
}

func TestABeatAfterARestartIsNewerThanAllBefore(t *testing.T) {
	var listener, restarted prdt.Heartbeats[string]
	old := prdt.Beat[string]{Member: a, Pulse: prdt.Pulse{Boot: 1, Count: 99}, State: "old"}
	if !listener.MergeBeat(old) || !listener.MergeBeat(restarted.Beat(a, 2, "new")) || listener.MergeBeat(old) {
		t.Error("the wrong beats were news")
	}
	if got := listener.Latest(a).State; got != "new" {
		t.Errorf("the latest beat is the %s one", got)
	}
}
