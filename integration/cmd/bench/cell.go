package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/measure"
	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
)

const cellForm = "WORKLOAD/CLIENTS[/ROUNDTRIP or /continents][/follower]"

func parseCell(text string) (c results.Cell, err error) {
	text, c.AtFollower = strings.CutSuffix(text, "/follower")
	parts := strings.SplitN(text, "/", 3)
	if len(parts) < 2 {
		return c, fmt.Errorf("want %s, as in write/200/112ms", cellForm)
	}
	if c.Workload = parts[0]; !slices.Contains(measure.Workloads(), c.Workload) {
		return c, fmt.Errorf("the workload must be one of %v", measure.Workloads())
	}
	if c.Clients, err = strconv.Atoi(parts[1]); err != nil || c.Clients < 1 {
		return c, fmt.Errorf("%q is not a number of clients", parts[1])
	}
	switch {
	case len(parts) == 2:
	case parts[2] == string(results.Continents):
		c.Continents, c.RoundTrip = true, measure.NearestSite
	default:
		if c.RoundTrip, err = time.ParseDuration(parts[2]); err != nil || c.RoundTrip < 0 {
			return c, fmt.Errorf("%q is neither continents nor a round trip, such as 112ms", parts[2])
		}
	}
	return c, nil
}

// describe names a cell for the progress lines.
func describe(c results.Cell) string {
	text := fmt.Sprintf("%s/%d", c.Workload, c.Clients)
	switch {
	case c.Fault != "":
		return fmt.Sprintf("%s/%v", c.Fault, c.ElectionTimeout)
	case c.Keys > 0:
		return fmt.Sprintf("%d keys", c.Keys)
	case c.RoundTrip > 0 && !c.Continents:
		text += "/" + c.RoundTrip.String()
	}
	if c.AtFollower {
		text += "/follower"
	}
	if c.Members > 0 {
		text += fmt.Sprintf(" on %d", c.Members)
	}
	return text
}
