// Verify checks every protocol of the PRDT library, proves Voting, Paxos and the log with z3,
// and ties those proofs to the Go code. It prints what it has covered for each protocol.
//
// Usage:
//
//	go run ./prdt/internal/verify [-only text] [-seed n] [-traces] [-smt folder]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
)

var (
	only   = flag.String("only", "", "run only the jobs whose protocol or title contains this `text`")
	seed   = flag.Uint64("seed", 1, "the seed of the first random run")
	traces = flag.Bool("traces", false, "print the trace and diagram of each fault that is rejected")
	smt    = flag.String("smt", "", "also write each z3 condition to a file in this `folder`")
)

// job is one line of the output.
type job struct {
	protocol, title string
	run             func(context.Context) (summary string, err error)
}

func main() {
	flag.Parse()
	if err := verify(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, "verify:", err)
		os.Exit(1)
	}
}

func verify(ctx context.Context) error {
	if flag.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	version, err := exec.CommandContext(ctx, "z3", "--version").Output()
	if err != nil {
		return fmt.Errorf("the proofs need z3 (apt-get install z3, or brew install z3): %w", err)
	}
	jobs := slices.DeleteFunc(allJobs(), func(j job) bool { return !strings.Contains(j.protocol+" "+j.title, *only) })
	if len(jobs) == 0 {
		return fmt.Errorf("no job matches %q", *only)
	}
	fmt.Printf("%s, seed %d\n", strings.TrimSpace(string(version)), *seed)

	failed := 0
	for i, outcome := range start(ctx, jobs) {
		if i == 0 || jobs[i].protocol != jobs[i-1].protocol {
			fmt.Printf("\n%s\n", jobs[i].protocol)
		}
		o := <-outcome
		status, text := "ok  ", o.summary
		if o.err != nil {
			status, text = "FAIL", o.err.Error()
			failed++
		}
		fmt.Printf("  %s %s: %s\n", status, jobs[i].title, strings.ReplaceAll(text, "\n", "\n         "))
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d jobs failed", failed, len(jobs))
	}
	fmt.Printf("\nall %d jobs passed\n", len(jobs))
	return nil
}

type outcome struct {
	summary string
	err     error
}

// maxWorkers bounds memory: the largest jobs take over half a gigabyte each.
const maxWorkers = 4

// start runs the jobs in order, several at a time. Each outcome arrives on a channel of its own.
func start(ctx context.Context, jobs []job) []chan outcome {
	outcomes, next := make([]chan outcome, len(jobs)), make(chan int, len(jobs))
	for i := range jobs {
		outcomes[i] = make(chan outcome, 1)
		next <- i
	}
	close(next)
	for range min(runtime.GOMAXPROCS(0), maxWorkers) {
		go func() {
			for i := range next {
				summary, err := jobs[i].run(ctx)
				outcomes[i] <- outcome{summary, err}
			}
		}()
	}
	return outcomes
}
