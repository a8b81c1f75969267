package status

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/upkeep/repairs"
)

var ballot = prdt.Ballot{Epoch: 2, Round: 3, Leader: 0xa}

// known is a leader's view while slot 8 has its vote alone.
func known() consensus.Status {
	return consensus.Status{
		Leader: 0xa, Ballot: ballot, Floor: 2, Applied: 7, Decided: 7, Voted: 8, Proposed: 8,
		Membership: consensus.Membership{Epoch: 2, Peers: []consensus.Peer{
			{ID: 0xa, URLs: []string{"http://a:1"}}, {ID: 0xb}, {ID: 0xc}, {ID: 0xd, Learner: true},
		}},
		Peers: []consensus.PeerStatus{
			{ID: 0xb, Connected: true, Silence: 40 * time.Millisecond, Ballot: ballot, Voted: 7, Applied: 7},
			{ID: 0xc, Silence: time.Minute, Ballot: prdt.Ballot{Epoch: 2, Round: 2, Leader: 0xc}, Voted: 9, Applied: 5},
			{ID: 0xd},
		},
	}
}

func table(t *testing.T, status func() consensus.Status) string {
	var text strings.Builder
	synctest.Test(t, func(t *testing.T) {
		profiles := map[consensus.MemberID]*commandpb.MemberProfile{
			0xa: {Name: "one", Folder: 1, Level: 2, Release: "0.2.0"}, 0xb: {Name: "two", Folder: 2}, 0xc: {Name: "z\x1b[2J", Folder: 3, Level: 2, Release: "0.2.1"},
		}
		s := Service{Cluster: 0xf, Self: 0xa, Status: status, Patience: time.Second, Repairs: new(repairs.State).Recent, ProfileOf: func(id consensus.MemberID) *commandpb.MemberProfile { return profiles[id] }}
		d, err := s.Describe(t.Context(), nil)
		if err == nil {
			err = writeTable(&text, d)
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	return text.String()
}

func TestAStuckSlotNamesTheVotersThatItWaitsFor(t *testing.T) {
	const want = `cluster  f, as one (a) sees it
epoch    2
level    1, until a newer release has run on d, two (b)
ballot   2/3.a
leader   one (a)
slots    floor 2, decided 7, proposed 8

NAME        ID  ROLE     VOTED  APPLIED  LAST HEARD      PEER URLS   RELEASE
-           d   learner  -      -        never           -           -
one         a   leader   8      7        self            http://a:1  0.2.0 (level 2)
two         b   voter    7      7        40ms ago        -           0.1 (level 1)
"z\x1b[2J"  c   voter    9      5        1m0s ago, lost  -           0.2.1 (level 2)

Nothing is being decided: slot 8 takes a quorum of 2. Votes are missing from "z\x1b[2J" (c), two (b).
`
	if got := table(t, known); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestABusyLogIsNotStuck(t *testing.T) {
	busy := known()
	got := table(t, func() consensus.Status {
		busy.Decided, busy.Proposed = busy.Decided+1, busy.Proposed+1
		return busy
	})
	if strings.Contains(got, "Nothing") {
		t.Errorf("got\n%s", got)
	}
}
