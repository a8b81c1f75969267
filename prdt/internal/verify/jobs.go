package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/quorate-db/quorate/prdt/internal/proof"
	"github.com/quorate-db/quorate/prdt/internal/scope"
	"github.com/quorate-db/quorate/prdt/internal/tie"
)

var protocolOfSpec = map[string]string{"voting": "Voting", "paxos": "Paxos", "log": "PipelinedLog"}

// allJobs returns the jobs grouped by protocol.
func allJobs() []job {
	var jobs []job
	var protocols []string
	for _, c := range slices.Concat(scope.Safe(), scope.Faulty()) {
		jobs, protocols = append(jobs, checking(c)), append(protocols, c.Protocol)
	}
	for _, name := range proof.Names() {
		jobs = append(jobs, proving(proof.Load(name))...)
	}
	jobs = append(jobs, job{"PipelinedLog", "agrees with the compact Log", lockstep})
	slices.SortStableFunc(jobs, func(a, b job) int { return slices.Index(protocols, a.protocol) - slices.Index(protocols, b.protocol) })
	return jobs
}

func checking(c scope.Case) job {
	title := c.String()
	if len(c.Breaks) > 0 {
		title = fmt.Sprintf("rejected, %v, %s", c.Options.Delivery, c.Scope)
	}
	return job{c.Protocol, title, func(context.Context) (string, error) {
		c.Options.Seed = *seed
		report, failure, err := c.Run()
		if failure == nil {
			var laws []string
			for _, law := range report.Laws {
				laws = append(laws, string(law))
			}
			return fmt.Sprintf("%d states\n%s", report.States, strings.Join(laws, ", ")), err
		}
		summary := fmt.Sprintf("breaks %s in %d events", failure.Law, len(failure.Trace))
		if *traces {
			summary += "\n" + failure.Error() + "\n" + failure.Mermaid()
		}
		return summary, err
	}}
}

func proving(spec *proof.Spec) []job {
	var jobs []job
	all := spec.Conditions()
	for _, kind := range proof.Kinds() {
		conditions := slices.DeleteFunc(slices.Clone(all), func(c proof.Condition) bool { return c.Kind != kind })
		if len(conditions) == 0 {
			continue
		}
		jobs = append(jobs, job{protocolOfSpec[spec.Name], "z3, " + string(kind), func(ctx context.Context) (string, error) {
			summary := fmt.Sprintf("%d proved", len(conditions))
			if kind.WantsModel() {
				summary = fmt.Sprintf("%d shown by a model", len(conditions))
			}
			if err := save(conditions); err != nil {
				return "", err
			}
			return summary, proof.Discharge(ctx, conditions...)
		}})
	}
	return append(jobs, job{protocolOfSpec[spec.Name], "agrees with its formulas", func(context.Context) (string, error) {
		tally, err := tie.Formulas(spec, 5)
		return fmt.Sprintf("%d steps compared in %d states", tally.Steps, tally.States), err
	}})
}

func save(conditions []proof.Condition) error {
	if *smt == "" {
		return nil
	}
	if err := os.MkdirAll(*smt, 0o755); err != nil {
		return err
	}
	for _, c := range conditions {
		name := strings.NewReplacer(": ", "_", " ", "-").Replace(c.String()) + ".smt2"
		if err := os.WriteFile(filepath.Join(*smt, name), []byte(c.SMT()), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func lockstep(context.Context) (string, error) {
	r, err := tie.Lockstep(*seed, 100, 500)
	return fmt.Sprintf("%d steps, with %d slots decided, %d changes of epoch, %d inherited entries, %d trims and %d snapshots",
		r.Steps, r.Decided, r.Epochs, r.Inherited, r.Trims, r.Snapshots), err
}
