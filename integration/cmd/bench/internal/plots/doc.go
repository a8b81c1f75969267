// Package plots draws results: the plots of the PRDT paper, and one that sums them up.
// It needs nothing but the results, so a plot can be drawn again without measuring.
package plots
