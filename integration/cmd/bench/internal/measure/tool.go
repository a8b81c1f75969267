package measure

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/quorate-db/quorate/integration/cmd/bench/internal/results"
	"github.com/quorate-db/quorate/integration/internal/programs"
	"github.com/quorate-db/quorate/integration/internal/workload"
)

const (
	// toolKey is what the command range reads.
	toolKey = "key"
	// The program's clients share connections, from 1 on 1 to 1,000 on 100.
	toolClientsPerConnection = 10
	// toolRounds is the fewest requests for each client, so that connecting is a small part of a run.
	toolRounds = 16
)

// runTool runs a command of etcd's benchmark program. That takes a number of requests, not a
// time, so it runs with ever more until they about fill the window. The first run only warms up.
func runTool(command []string) runner {
	return func(ctx context.Context, s *stage) error {
		if _, err := s.client.Put(ctx, toolKey, workload.Value(s.ValueSize)); err != nil {
			return err
		}
		for total, warm := 100+s.Clients, false; ; warm = true {
			before, began := s.usage(), time.Now()
			figures, err := s.callTool(ctx, command, total)
			if err != nil {
				return err
			}
			enough := int(figures[results.Throughput] * s.Window.Seconds())
			if failed := int(figures[results.Failed]); failed > 0 || warm && total >= enough/2 {
				s.run.Figures = figures
				s.recordUsage(before, total-failed, time.Since(began))
				return nil
			}
			total = max(toolRounds*s.Clients, enough)
		}
	}
}

func (s *stage) callTool(ctx context.Context, command []string, total int) (results.Figures, error) {
	program, err := programs.Benchmark()
	if err != nil {
		return nil, err
	}
	out, err := output(ctx, program, append([]string{
		"--precise", "--endpoints=" + strings.Join(s.urls, ","), fmt.Sprint("--total=", total),
		fmt.Sprint("--clients=", s.Clients), fmt.Sprint("--conns=", max(1, s.Clients/toolClientsPerConnection)),
	}, command...)...)
	if err != nil {
		return nil, err
	}
	if _, failures, failed := strings.Cut(out, toolErrors); failed {
		s.Note("operations failed:%s", failures)
	}
	return parseToolReport(out)
}

// output runs a program to its end, and returns what it printed.
func output(ctx context.Context, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = programs.Environ()
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("%s: %w\n%s", program, err, exit.Stderr[max(0, len(exit.Stderr)-2000):])
	}
	return string(out), err
}

const toolErrors = "Error distribution:"

var (
	toolFailures = regexp.MustCompile(`(?m)^\s*\[(\d+)\]`)
	toolFigures  = map[results.Figure]struct {
		pattern *regexp.Regexp
		scale   float64
	}{
		results.Throughput: {regexp.MustCompile(`Requests/sec:\s+(\S+)`), 1},
		results.P50:        {regexp.MustCompile(`\s50% in (\S+) secs`), 1e3},
		results.P99:        {regexp.MustCompile(`\s99% in (\S+) secs`), 1e3},
		results.Slowest:    {regexp.MustCompile(`Slowest:\s+(\S+) secs`), 1e3},
	}
)

// parseToolReport reads the program's own figures. It exits with 0 even if requests failed.
func parseToolReport(report string) (results.Figures, error) {
	figures := results.Figures{results.Failed: 0}
	summary, failures, _ := strings.Cut(report, toolErrors)
	for _, match := range toolFailures.FindAllStringSubmatch(failures, -1) {
		n, _ := strconv.Atoi(match[1]) // The pattern has only digits.
		figures[results.Failed] += float64(n)
	}
	for figure, f := range toolFigures {
		if match := f.pattern.FindStringSubmatch(summary); match != nil {
			value, err := strconv.ParseFloat(match[1], 64)
			if err != nil {
				return nil, fmt.Errorf("reading the report of etcd's program: %w", err)
			}
			figures[figure] = value * f.scale
		}
	}
	if figures[results.Throughput] == 0 {
		return nil, fmt.Errorf("etcd's program reported no rate:\n%.2000s", report)
	}
	return figures, nil
}
