package config

import (
	"fmt"
	"iter"
	"slices"
)

const (
	maxTypos = 2
	// maxNameBytes is longer than any setting's name.
	maxNameBytes = 100
)

// suggest returns the end of a message that offers the nearest name, or "" if none is near.
func suggest(typed string, names iter.Seq[string]) string {
	if len(typed) > maxNameBytes {
		return ""
	}
	suggestion, nearest := "", maxTypos+1
	for _, name := range slices.Sorted(names) {
		if d := distance(typed, name); d < nearest {
			suggestion, nearest = fmt.Sprintf("; did you mean %s?", name), d
		}
	}
	return suggestion
}

// distance counts the bytes to add, drop or change to turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
