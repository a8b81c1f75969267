package scope

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func cpu() time.Duration {
	var r syscall.Rusage
	syscall.Getrusage(0, &r)
	return time.Duration(r.Utime.Nano() + r.Stime.Nano())
}
func TestX(t *testing.T) {
	for _, c := range append(Faulty(), Safe()...) {
		if !strings.Contains(c.Protocol+" "+c.String(), os.Getenv("F")) {
			continue
		}
		t := cpu()
		c.Options.MaxStates = 40000
		if c.Protocol == "PipelinedLog" && c.Options.Delivery == wire {
			c.Options.MaxStates = 1000000
		}
		if c.Options.Delivery == causal {
			c.Options.MaxStates = 300000
		}
		r, f, err := c.Run()
		n := 0
		if f != nil {
			n = len(f.Trace)
		}
		fmt.Println((cpu() - t).Round(time.Millisecond), c.Quick, c.Protocol, c, r.States, r.Decisions, n, err)
	}
}
