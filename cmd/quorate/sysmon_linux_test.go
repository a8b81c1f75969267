package main

import (
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnThreadsUsesNoThreadTwice(t *testing.T) {
	var seen sync.Map
	onThreads(spareThreads, func() {
		if _, again := seen.LoadOrStore(unix.Gettid(), true); again {
			t.Errorf("thread %d ran it twice", unix.Gettid())
		}
	})
}
