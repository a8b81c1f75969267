package keytree

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// expect compares a tree with a map, whose values may have been overwritten by higher ones if the tree is a copy.
func expect(t *testing.T, tree *Tree[int], want map[string]int, isCopy bool, probe string) {
	t.Helper()
	keys := slices.Sorted(maps.Keys(want))
	rank, present := slices.BinarySearch(keys, probe)
	if _, _, found := tree.Get([]byte(probe)); tree.Len() != len(keys) || tree.Rank([]byte(probe)) != rank || found != present {
		t.Fatalf("%d keys, and %.20q is number %d (%t); want %d, %d (%t)", tree.Len(), probe, tree.Rank([]byte(probe)), found, len(keys), rank, present)
	}
	var have []string
	for key, value := range tree.From([]byte(probe)) {
		_, got, _ := tree.Get(key)
		if have = append(have, string(key)); got != value || value < want[string(key)] || value > want[string(key)] && !isCopy {
			t.Fatalf("%.20q has %d and %d, want %d", key, value, got, want[string(key)])
		}
	}
	if !slices.Equal(have, keys[rank:]) {
		t.Fatalf("from %.20q come %d keys, want %d", probe, len(have), len(keys[rank:]))
	}
}

func (n *node[V]) leaves() (count int) {
	for _, c := range n.children {
		count += c.leaves()
	}
	return max(count, 1)
}

func TestTreeAndItsCopiesAgreeWithMaps(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random, universe := rand.New(rand.NewPCG(seed, 0)), []int{60, 2500}[seed%2]
			randomKey := func() string {
				switch n := random.IntN(universe); {
				case n == 0:
					return ""
				case n%59 == 0:
					return fmt.Sprint(n, strings.Repeat("x", maxLeafBytes/2))
				default:
					return fmt.Sprint(n)
				}
			}
			want := map[string]int{}
			for range random.IntN(universe) {
				want[randomKey()] = 0
			}
			var builder Builder[int]
			for _, key := range slices.Sorted(maps.Keys(want)) {
				builder.Add([]byte(key), 0)
			}
			tree, step := builder.Tree(), 0
			for _, setPercent := range []int{90, 50, 10, 0, 0, 100, 0, 0} {
				old, oldWant := tree.Copy(), maps.Clone(want)
				for range 2 * universe {
					key := randomKey()
					if step++; random.IntN(100) < setPercent {
						tree.Set([]byte(key), step)
						want[key] = step
					} else {
						tree.Delete([]byte(key))
						delete(want, key)
					}
				}
				for _, probe := range []string{"", randomKey(), randomKey(), "\xff"} {
					expect(t, &tree, want, false, probe)
					expect(t, &old, oldWant, true, probe)
				}
			}
		})
	}
}

func TestDeletionsGiveLeavesBack(t *testing.T) {
	var tree Tree[int]
	for i := range 10_000 {
		tree.Set(fmt.Appendf(nil, "%05d", i), i)
	}
	for i := range 10_000 {
		if i%50 != 0 {
			tree.Delete(fmt.Appendf(nil, "%05d", i))
		}
	}
	if leaves := tree.root.leaves(); leaves > tree.Len()/4 {
		t.Errorf("%d keys are in %d leaves", tree.Len(), leaves)
	}
}

func TestOverwriteAllocatesNothing(t *testing.T) {
	var tree Tree[int]
	for i := range 1000 {
		tree.Set(fmt.Append(nil, i), i)
	}
	key := []byte("500")
	if n := testing.AllocsPerRun(10, func() { tree.Copy(); tree.Set(key, 1) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
