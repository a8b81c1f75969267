package prdt_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/quorate-db/quorate/prdt"
)

type (
	numbers = prdt.Set[int]
	highest = prdt.Max[int]
)

type composite struct {
	Numbers numbers
	Nested  prdt.Map[int, prdt.Epoch[numbers]]
	Highest highest
}

func (c composite) Merge(other composite) composite { return prdt.MergeFields(c, other) }

var (
	small      = rapid.IntRange(0, 3)
	anyNumbers = rapid.Map(rapid.SliceOfN(small, 0, 3), func(s []int) numbers { return prdt.SetOf(s...) })
	anyHighest = rapid.Map(small, func(n int) highest { return highest{n} })
	anyEpoch   = rapid.Custom(func(t *rapid.T) prdt.Epoch[numbers] {
		return prdt.Epoch[numbers]{prdt.EpochNumber(small.Draw(t, "number")), anyNumbers.Draw(t, "value")}
	})
	anyMap = rapid.Map(rapid.MapOf(small, anyEpoch), func(m map[int]prdt.Epoch[numbers]) prdt.Map[int, prdt.Epoch[numbers]] { return m })
)

// holdsMergeLaws compares values as they print, which sorts maps and makes no difference of nil and empty.
func holdsMergeLaws[K prdt.Lattice[K]](t *testing.T, values *rapid.Generator[K]) {
	t.Run(fmt.Sprintf("%T", *new(K)), rapid.MakeCheck(func(t *rapid.T) {
		a, b, c := values.Draw(t, "a"), values.Draw(t, "b"), values.Draw(t, "c")
		before := fmt.Sprint(a, b, c)
		for law, sides := range map[string][2]K{
			"idempotent":  {a.Merge(a), a},
			"commutative": {a.Merge(b), b.Merge(a)},
			"associative": {a.Merge(b).Merge(c), a.Merge(b.Merge(c))},
			"zero is low": {a.Merge(*new(K)), a},
		} {
			if fmt.Sprint(sides[0]) != fmt.Sprint(sides[1]) {
				t.Errorf("not %s: %v and %v", law, sides[0], sides[1])
			}
		}
		if after := fmt.Sprint(a, b, c); after != before {
			t.Errorf("merging changed %s into %s", before, after)
		}
	}))
}

func TestEveryLatticeHoldsTheMergeLaws(t *testing.T) {
	holdsMergeLaws(t, anyNumbers)
	holdsMergeLaws(t, anyHighest)
	holdsMergeLaws(t, anyEpoch)
	holdsMergeLaws(t, anyMap)
	holdsMergeLaws(t, rapid.Map(rapid.SliceOfN(anyNumbers, 0, 3), func(s []numbers) prdt.List[numbers] { return s }))
	holdsMergeLaws(t, rapid.OneOf(rapid.Map(anyNumbers, prdt.Lower[numbers, highest]), rapid.Map(anyHighest, prdt.Upper[numbers, highest])))
	holdsMergeLaws(t, rapid.OneOf(rapid.Just(prdt.Decision[int]{}), rapid.Map(small, prdt.Decided[int])))
	holdsMergeLaws(t, rapid.Custom(func(t *rapid.T) prdt.Product[numbers, highest] {
		return prdt.Product[numbers, highest]{anyNumbers.Draw(t, "first"), anyHighest.Draw(t, "second")}
	}))
	holdsMergeLaws(t, rapid.Custom(func(t *rapid.T) composite {
		return composite{anyNumbers.Draw(t, "numbers"), anyMap.Draw(t, "nested"), anyHighest.Draw(t, "highest")}
	}))
	holdsMergeLaws(t, rapid.Custom(func(t *rapid.T) (h prdt.Heartbeats[uint64]) {
		for _, n := range rapid.SliceOfN(rapid.Uint64Range(1, 40), 0, 4).Draw(t, "beats") {
			pulse := prdt.Pulse{Boot: prdt.Boot(n % 3), Count: n}
			h.MergeBeat(prdt.Beat[uint64]{Member: prdt.Member(n % 2), Pulse: pulse, State: n})
			h.MergeAck(prdt.Ack{Member: prdt.Member(n % 2), Ballot: prdt.Ballot{Round: prdt.Round(n % 5)}, Pulse: pulse})
		}
		return h
	}))
}

func TestLaterAlternativesReplaceEarlierOnes(t *testing.T) {
	epoch := prdt.Epoch[numbers]{1, prdt.SetOf(1)}.Merge(prdt.Epoch[numbers]{2, prdt.SetOf(2)})
	if got := fmt.Sprint(epoch); got != "{2 map[2:{}]}" {
		t.Errorf("merged epochs: %s", got)
	}
	sum := prdt.Lower[numbers, highest](prdt.SetOf(9)).Merge(prdt.Upper[numbers](highest{1}))
	if _, isLower := sum.Lower(); isLower {
		t.Error("the lower alternative is still there")
	}
	if upper, _ := sum.Upper(); upper.Value != 1 {
		t.Errorf("upper alternative: %v", upper)
	}
}

func TestMergeFieldsNamesWhatItCannotMerge(t *testing.T) {
	type hidden struct{ numbers numbers }
	type plain struct{ Count int }
	for want, merge := range map[string]func(){
		"not a struct":                  func() { prdt.MergeFields(1, 2) },
		"field numbers is not exported": func() { prdt.MergeFields(hidden{nil}, hidden{numbers: nil}) },
		"field Count has no method":     func() { prdt.MergeFields(plain{}, plain{}) },
	} {
		t.Run(want, func(t *testing.T) {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("panicked with %q", got)
				}
			}()
			merge()
		})
	}
}

func TestFlexibleQuorumsAlwaysMeet(t *testing.T) {
	for n := -1; n <= 10; n++ {
		for size := 1; size <= 9; size++ {
			q := prdt.Flexible(n)
			if e, p := q.Election(size), q.Proposal(size); e+p != size+1 || min(e, p) < 1 {
				t.Errorf("Flexible(%d) among %d: election %d, proposal %d", n, size, e, p)
			}
		}
	}
}

func TestARosterIsASet(t *testing.T) {
	if r := prdt.RosterOf(1<<63, b, a, b); r != prdt.RosterOf(a, b, 1<<63) || r.String() != "[a b 8000000000000000]" {
		t.Errorf("got %v", r)
	}
}
