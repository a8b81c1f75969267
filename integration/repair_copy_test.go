package integration

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

// copyFolder copies the folders of stopped members, and returns what puts the copies in their place.
func copyFolder(t *testing.T, members ...*cluster.Member) (putBack func()) {
	aside := t.TempDir()
	for _, m := range members {
		harness.Check(t, os.CopyFS(filepath.Join(aside, m.Name), os.DirFS(m.DataDir)))
	}
	return func() {
		wipe(t, members...)
		for _, m := range members {
			harness.Check(t, os.Rename(filepath.Join(aside, m.Name), m.DataDir))
		}
	}
}

// writeAtEach leaves every member knowing that every other has synced more.
func writeAtEach(t *testing.T, c *harness.Cluster, value string) {
	for range 2 {
		for _, m := range c.Members {
			at(t, m).put("k", value)
			at(t, m).revision()
		}
	}
}

func TestMemberOnAnOldCopyOfItsFolderComesBack(t *testing.T) {
	c := startRepairable(t, 3)
	m := c.Members[0]
	m.Kill()
	putBack := copyFolder(t, m)
	c.Start(m)
	writeAtEach(t, c, "newer")
	cluster.Kill(c.Members...) // The peers keep what they know of it in their journals.
	putBack()

	// Alone, it counts more boots than the original ever did.
	for range 3 {
		harness.Check(t, m.Launch())
		awaitStatus(t, m, "Nothing is being decided")
		m.Kill()
	}
	c.Start(c.Members...)
	equal(t, "the log names the cause", strings.Contains(m.Log(), "old copy"), true)
	awaitStatus(t, m, "lost its past, and came back")
	equal(t, "the key", at(t, m).read("k"), "k=newer")
	harness.Eventually(t, "what was set aside is deleted", func(context.Context) error {
		if _, err := os.Stat(m.StatePath("store/set-aside")); err == nil || len(journalsOf(t, m)) != 1 {
			return fmt.Errorf("the old store or one of %v is left", journalsOf(t, m))
		}
		return nil
	})
	c.Members[1].Kill()
	putEventually(t, m, "needed", "for a quorum")
}

func TestOldCopiesThatAreAMajorityWaitAndSayWhy(t *testing.T) {
	c := startRepairable(t, 3)
	sound, old := c.Members[0], c.Members[1:]
	cluster.Kill(old...)
	putBack := copyFolder(t, old...)
	c.Start(old...)
	writeAtEach(t, c, "newer")
	putBack()
	for _, m := range old {
		harness.Check(t, m.Launch())
		awaitStatus(t, m, "it reaches no quorum")
	}

	// They remember it, though the only member that knew is gone.
	cluster.Kill(c.Members...)
	for _, m := range old {
		harness.Check(t, m.Launch())
	}
	for _, m := range old {
		awaitStatus(t, m, "it has lost its past too")
		expectServesNothing(t, m)
	}

	// An operator who has nothing newer can still go on from one.
	cluster.Kill(old...)
	old[0].Flags = []string{"--force-new-cluster"}
	c.Start(old[0])
	equal(t, "the key of the copy", at(t, old[0]).read("k"), "k=v")
	sound.Flags = []string{"--force-new-cluster"}
	c.Start(sound)
	equal(t, "the key of the sound member", at(t, sound).read("k"), "k=newer")
}

func TestCopiesOfAStoppedClusterStartAsTheyAre(t *testing.T) {
	c := startRepairable(t, 3)
	cluster.Kill(c.Members...)
	putBack := copyFolder(t, c.Members...)
	c.Start(c.Members...)
	writeAtEach(t, c, "newer")
	putBack()
	c.Start(c.Members...)
	for _, m := range c.Members {
		equal(t, "the key", at(t, m).read("k"), "k=v")
		equal(t, "it was taken for an old copy", strings.Contains(m.Log(), "old copy"), false)
	}
}
