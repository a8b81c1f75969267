package tie

import (
	"strings"
	"testing"

	"github.com/quorate-db/quorate/prdt"
	"github.com/quorate-db/quorate/prdt/internal/proof"
)

const runs = 2

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("a long search")
	}
}

func TestGoAgreesWithTheFormulas(t *testing.T) {
	skipIfShort(t)
	for _, name := range proof.Names() {
		t.Run(name, func(t *testing.T) {
			tally, err := Formulas(proof.Load(name), runs)
			if err != nil {
				t.Fatal(err)
			}
			t.Logf("%+v", tally)
		})
	}
}

func TestAChangeOnOneSideIsCaught(t *testing.T) {
	skipIfShort(t)
	for _, test := range []struct{ name, spec, old, new, want string }{
		{"a weaker precondition", "voting", "(not (hasVoted me))", "(not (voted me value))", "unmet in Go"},
		{"another decision", "voting", "(forall ((m Member)) (=> (in m q) (voted m v)))", "(exists ((m Member)) (voted m v))", "the decision is"},
		{"a precondition on others' promises", "paxos", "(promised m higher)", "(promised (leader higher) higher)", "in Go"},
		{"a promise without votes", "paxos", "(and (= m me) (below b ballot) (voted me b v))", "false", "adds"},
		{"the lowest vote for the highest", "paxos", "(below highest other)", "(below other highest)", "adds"},
		{"the lowest vote for the highest", "log", "(below highest other)", "(below other highest)", "adds"},
		{"votes of another epoch", "log", "(= (epoch lower) (epoch b))", "true", "adds"},
		{"a floor at the slot", "log", "(before floor slot)", "(not (before slot floor))", "unmet in Go"},
		{"proposing in a trimmed slot", "log", "(not (trimmed slot))", "true", "unmet in Go"},
		{"a stop that ends no epoch", "log", "(nextEpoch e e2)", "(= e e2)", "the decision is"},
	} {
		t.Run(test.name, func(t *testing.T) {
			_, err := Formulas(proof.Load(test.spec, test.old, test.new), runs)
			if err == nil || !strings.Contains(err.Error(), test.want) {
				t.Fatalf("got %v, want an error with %q", err, test.want)
			}
		})
	}
}

func TestLogAgreesWithPipelinedLogAfterEveryStep(t *testing.T) {
	skipIfShort(t)
	reach, err := Lockstep(1, 15, 400)
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("%+v", reach)
	if min(reach.Decided, reach.Epochs, reach.Inherited, reach.Trims, reach.Snapshots) == 0 {
		t.Errorf("the runs left something out: %+v", reach)
	}
}

func TestALogThatCountsWronglyIsCaught(t *testing.T) {
	one := func(int) int { return 1 }
	for want, wrong := range map[string]prdt.Quorums{
		"the span of decided slots": {Election: prdt.Majority, Proposal: one},
		"is enabled":                {Election: one, Proposal: prdt.Majority},
	} {
		c := newCluster(1, new(Reach))
		for _, twin := range c.twins {
			twin.first.Quorums = prdt.Majorities()
			twin.compact = prdt.NewLog[string](wrong, 0, prdt.Configuration{Voters: twin.first.Members})
		}
		if err := c.run(400); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
