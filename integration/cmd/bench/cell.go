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

const cellForm = "WORKLOAD/CLIENTS[/ROUNDTRIP or /continents][/follower or /all]"

func parseCell(text string) (c results.Cell, err error) {
	for _, at := range []results.Place{results.Follower, results.All} {
		if rest, found := strings.CutSuffix(text, "/"+string(at)); found {
			text, c.At = rest, at
			break
		}
	}
	parts := strings.SplitN(text, "/", 3)
	if len(parts) < 2 {
		return c, fmt.Errorf("want %s, as in write/200/112ms", cellForm)
	}
	if c.Workload, err = parseWorkload(parts[0]); err != nil {
		return c, err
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

func parseWorkload(name string) (string, error) {
	if !slices.Contains(measure.Workloads(), name) {
		return "", fmt.Errorf("the workload must be one of %v", measure.Workloads())
	}
	return name, nil
}
