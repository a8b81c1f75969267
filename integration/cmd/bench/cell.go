package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quorate-db/quorate/integration/internal/workload"
)

const defaultCells = "write/1,write/20,write/200,b/1,b/20,b/200,write/200/112ms"

// A cell is one line of the comparison.
type cell struct {
	mix       string // a key of workload.Mixes, or one of watchWorkloads
	clients   int
	roundTrip time.Duration // added between members
}

func (c cell) String() string {
	if c.roundTrip > 0 {
		return fmt.Sprintf("%s/%d/%v", c.mix, c.clients, c.roundTrip)
	}
	return fmt.Sprintf("%s/%d", c.mix, c.clients)
}

// operations returns go-ycsb's settings for the cell, or nil if it has no known workload.
func (c cell) operations() workload.Mix {
	if slices.Contains(watchWorkloads, c.mix) {
		return workload.Mixes["write"]
	}
	return workload.Mixes[c.mix]
}

// limit is the throughput if each operation took one round trip and nothing
// else. It is 0 where that is no bound.
func (c cell) limit() float64 {
	if c.roundTrip == 0 || c.mix != "write" {
		return 0
	}
	return float64(c.clients) / c.roundTrip.Seconds()
}

func parseCells(list string) ([]cell, error) {
	var cells []cell
	for text := range strings.SplitSeq(list, ",") {
		c, err := parseCell(text)
		if err != nil {
			return nil, fmt.Errorf("cell %q: %w", text, err)
		}
		cells = append(cells, c)
	}
	return cells, nil
}

func parseCell(text string) (c cell, err error) {
	parts := strings.SplitN(text, "/", 3)
	if len(parts) < 2 {
		return c, fmt.Errorf("want WORKLOAD/CLIENTS[/ROUNDTRIP], as in %s", defaultCells)
	}
	if c.mix = parts[0]; c.operations() == nil {
		return c, fmt.Errorf("the workload must be one of %v", append(slices.Sorted(maps.Keys(workload.Mixes)), watchWorkloads...))
	}
	if c.clients, err = strconv.Atoi(parts[1]); err != nil || c.clients < 1 {
		return c, fmt.Errorf("%q is not a number of clients", parts[1])
	}
	if len(parts) == 3 {
		if c.roundTrip, err = time.ParseDuration(parts[2]); err != nil || c.roundTrip < 0 {
			return c, fmt.Errorf("%q is not a round trip, such as 112ms", parts[2])
		}
	}
	return c, nil
}
