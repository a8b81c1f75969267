package check

import (
	"math/bits"
	"slices"
)

// view is knowledge that a member can have under Wire: some base, merged with some pieces.
// It is an earlier view of the same list, merged with one more piece. The first is the base.
type view struct {
	known  id
	parent int32
	piece  int32
}

// views lists every distinct merge of base with some of the pieces, and finds the one with all.
// Past MaxStates, it stops short and sets tooManyViews.
func (s *space[K, D]) views(base id, pieces []id) (views []view, top id) {
	views, top = []view{{known: base}}, base
	seen := map[id]bool{base: true}
	for p, piece := range pieces {
		top = s.merge(top, piece)
		s.tooManyViews = s.tooManyViews || len(views) > s.maxStates()
		if s.tooManyViews || s.merge(base, piece) == base {
			continue
		}
		for parent := range views {
			if known := s.merge(views[parent].known, piece); !seen[known] {
				seen[known] = true
				views = append(views, view{known, int32(parent), int32(p)})
			}
		}
	}
	return views, top
}

// ingredients returns the indices of the pieces that make up a view.
func ingredients(views []view, i int) []int {
	var pieces []int
	for ; i > 0; i = int(views[i].parent) {
		pieces = append(pieces, int(views[i].piece))
	}
	slices.Reverse(pieces)
	return pieces
}

const maxPieces = 512

// pieceSet is a set of pieces, by the numbers that a viewSearch gives them.
type pieceSet [maxPieces / 64]uint64

func (s *pieceSet) add(n int) { s[n/64] |= 1 << (n % 64) }

func (s *pieceSet) union(other *pieceSet) {
	for i := range s {
		s[i] |= other[i]
	}
}

func (s pieceSet) intersect(other *pieceSet) pieceSet {
	for i := range s {
		s[i] &= other[i]
	}
	return s
}

func (s *pieceSet) numbers() []int {
	var numbers []int
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			numbers = append(numbers, i*64+bits.TrailingZeros64(word))
		}
	}
	return numbers
}

func pick(from []id, indices []int) []id {
	picked := make([]id, len(indices))
	for i, index := range indices {
		picked[i] = from[index]
	}
	return picked
}
