package prdt_test

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/quorate-db/quorate/prdt"
)

func TestSpansBehaveAsASetAtBothEndsOfTheNumbers(t *testing.T) {
	const width = 12
	rapid.Check(t, func(t *rapid.T) {
		base := rapid.SampledFrom([]uint64{0, math.MaxUint64 - width + 1}).Draw(t, "base")
		number := rapid.Uint64Range(base, base+width-1)
		var spans prdt.Spans[uint64]
		var model [width]bool
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				span := prdt.Span[uint64]{number.Draw(t, "first"), number.Draw(t, "last")}
				spans = spans.Add(span)
				for i := range uint64(width) {
					model[i] = model[i] || span.First <= base+i && base+i <= span.Last
				}
			},
			"above": func(t *rapid.T) {
				floor := number.Draw(t, "floor")
				spans = spans.Above(floor)
				clear(model[:floor-base+1])
			},
			"": func(t *rapid.T) {
				var last uint64
				for i, has := range model {
					if spans.Has(base+uint64(i)) != has {
						t.Fatalf("%v is not %v", spans, model)
					}
					if has {
						last = base + uint64(i)
					}
				}
				if spans.Last() != last {
					t.Fatalf("the last of %v is not %d", spans, spans.Last())
				}
				for i := 1; i < len(spans); i++ {
					if spans[i-1].Last >= spans[i].First-1 {
						t.Fatalf("%v has spans that touch", spans)
					}
				}
			},
		})
	})
}
