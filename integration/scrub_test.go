package integration

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc/codes"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
)

var (
	slowRepairs = flag.Bool("slow-repairs", false, "also run the test of a member that keeps failing")

	scrubOften = []string{"--scrub-interval=200ms", "--background-check-percent=50"}
	hashOften  = []string{"--hash-check-interval=200ms", "--background-check-percent=50"}
)

// rot flips one bit, in place, in the newest file of a running member for which at gives an offset.
func rot(t *testing.T, m *cluster.Member, pattern string, at func(content []byte) int) {
	t.Helper()
	for _, path := range slices.Backward(harness.Must(filepath.Glob(m.StatePath(pattern)))(t)) {
		content, _ := os.ReadFile(path) // It may have been deleted since.
		if offset := at(content); 0 <= offset && offset < len(content) {
			file := harness.Must(os.OpenFile(path, os.O_WRONLY, 0))(t)
			harness.Must(file.WriteAt([]byte{content[offset] ^ 4}, int64(offset)))(t)
			harness.Check(t, file.Close())
			return
		}
	}
	t.Fatalf("no file that matches %s can be damaged", pattern)
}

func middle(b []byte) int { return len(b)/2 - 1 }

func holding(text string) func([]byte) int {
	return func(b []byte) int { return bytes.Index(b, []byte(text)) }
}

// awaitExactly waits for a metric of a member, whose ports may be closed for a moment.
func awaitExactly(t *testing.T, m *cluster.Member, series string, want int) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint(m.Name, " has ", series, " ", want), func(context.Context) error {
		if m.Process().Ended() {
			t.Fatal("it has ended:", m.LogTail(1))
		}
		page, err := http.Get(m.ClientURL + "/metrics")
		if err != nil {
			return err
		}
		defer page.Body.Close()
		text, err := io.ReadAll(page.Body)
		if _, rest, _ := strings.Cut(string(text), "\n"+series+" "); !strings.HasPrefix(rest, fmt.Sprintln(want)) {
			time.Sleep(100 * time.Millisecond) // A scrape is too dear to repeat at once.
			return errors.Join(fmt.Errorf("it has %.5q", rest), err)
		}
		return nil
	})
}

func awaitRepairs(t *testing.T, m *cluster.Member, kind string, want int) {
	t.Helper()
	awaitExactly(t, m, `quorate_data_repairs_total{kind="`+kind+`"}`, want)
}

// awaitMore waits until the members have logged a text twice more, so that one whole run has begun and ended.
func awaitMore(t *testing.T, text string, members ...*cluster.Member) {
	t.Helper()
	count := func() (n int) {
		for _, m := range members {
			n += strings.Count(m.Log(), text)
		}
		return n
	}
	before := count()
	harness.Eventually(t, "the log has more of "+text, func(context.Context) error {
		if count() < before+2 {
			return fmt.Errorf("the last lines are %s", members[0].LogTail(5))
		}
		return nil
	})
}

const scrubbed, allAgree = "scrubbed the data folder", `"compared":3`

func TestScrubRepairsARunningMember(t *testing.T) {
	c := startRepairable(t, 3, harness.Flags(scrubOften...), harness.Flags(hashOften...))
	fillAndFlush(t, c.Members...)
	m, repairs := c.Leader(), map[string]int{}
	others := c.Others(m)
	loads := []*traffic{sendTraffic(t, others[0]), sendTraffic(t, others[1])}
	for _, fault := range []struct {
		kind, pattern string
		at            func([]byte) int
	}{
		{"damaged-store", "store/gen*/*.values", holding(bulkValue(7))},
		{"damaged-store", "store/gen*/*.sst", middle},
		{"damaged-store", "store/gen*/MANIFEST-*", middle},
		{"damaged-journal", "journal/*.segment", holding("in the journal alone")},
		{"damaged-file", "identity.json", holding(hexOf(memberID(t, m)))},
		{"damaged-file", "peers.json", holding("http")},
	} {
		at(t, others[0]).put("last", "in the journal alone")
		at(t, m).revision()
		rot(t, m, fault.pattern, fault.at)
		repairs[fault.kind]++
		awaitRepairs(t, m, fault.kind, repairs[fault.kind])
		awaitStatus(t, others[0], strings.Trim(filepath.Base(fault.pattern), "*"))
		awaitOneFile(t, m, "*") // What was set aside is deleted.
	}
	awaitStatus(t, others[1], m.Name+" ("+hexOf(memberID(t, m))+") repaired a damaged journal")
	awaitMore(t, scrubbed, m)
	awaitMore(t, allAgree, c.Members...)
	for _, load := range loads {
		load.stop()
	}
	c.Restart(m) // Its files are whole again, so it has not lost its past.
	awaitExactly(t, m, "quorate_member_repairs_total", 0)
	for kind, want := range repairs {
		awaitRepairs(t, m, kind, want)
	}
	awaitRepairs(t, m, "diverged-store", 0)
	for _, load := range loads {
		load.expectAt(m)
	}
	expectEqualHashes(t, c.Members...)
}

func TestScrubStopsNoMemberThatCannotBeSpared(t *testing.T) {
	c := startRepairable(t, 3, harness.Flags(scrubOften...))
	want, m, down := fillAndFlush(t, c.Members...), c.Members[0], c.Members[1]
	down.Kill()
	awaitStatus(t, m, "lost")
	rot(t, m, valueFault.pattern, holding(bulkValue(7)))
	awaitLine(t, m, "its repair waits")
	awaitExactly(t, m, "quorate_scrub_damage", 1)
	at(t, m).txn()
	c.Start(down)
	awaitRepairs(t, m, "damaged-store", 1)
	awaitContents(t, m, want)
}

func TestHashingStopsNoMemberThatCannotBeSpared(t *testing.T) {
	c := startRepairable(t, 3, harness.Flags(hashOften...))
	want, m, down := fillAndFlush(t, c.Members...), c.Members[0], c.Members[1]
	down.Kill()
	awaitStatus(t, m, "lost")
	rot(t, m, valueFault.pattern, holding(bulkValue(7)))
	awaitMore(t, "waits for its repair", m, c.Members[2])
	at(t, m).txn()
	c.Start(down)
	awaitRepairs(t, m, "damaged-store", 1)
	awaitContents(t, m, want)
}

func TestFounderWhoseFolderVanishesFoundsNothing(t *testing.T) {
	c := startRepairable(t, 3, harness.Flags(scrubOften...))
	want, m := fillAndFlush(t, c.Members...), c.Members[0]
	m.Flags = append(m.Flags, "--initial-cluster="+m.Name+"="+m.PeerURL) // as if the cluster had grown from it
	c.Restart(m)
	harness.Check(t, os.Rename(m.DataDir, m.DataDir+".gone"))
	awaitLine(t, m, "opening it again")
	awaitContents(t, m, want)
}

func TestSoleMemberMendsItsJournalAndOnlyReportsItsStore(t *testing.T) {
	c := startRepairable(t, 1, harness.Flags(scrubOften...))
	m := c.Members[0]
	at(t, m).put("last", "in the journal alone")
	rot(t, m, "journal/*.segment", holding("in the journal alone"))
	awaitRepairs(t, m, "damaged-journal", 1)
	m.Kill()
	c.Start(m)
	equal(t, "the key", at(t, m).read("last"), "last=in the journal alone")

	fillAndFlush(t, m)
	rot(t, m, valueFault.pattern, holding(bulkValue(7)))
	awaitMore(t, "no peer to repair it from", m)
	equal(t, "the key", at(t, m).read("k"), "k=v")
}

func TestMemberThatKeepsFailingEnds(t *testing.T) {
	if !*slowRepairs {
		t.Skip("it waits out all pauses; run it with -slow-repairs")
	}
	c := startRepairable(t, 3, harness.Flags(scrubOften...))
	fillAndFlush(t, c.Members...)
	m := c.Follower()
	for repairs := range 9 {
		awaitRepairs(t, m, "damaged-store", repairs)
		rot(t, m, valueFault.pattern, holding(bulkValue(7)))
	}
	expectLastLine(t, m, valueFault.named, "8 times in a row.*check its disk")
}

// newDiverged returns three members that are down, of which one has another value in a key.
func newDiverged(t *testing.T) (c *harness.Cluster, diverged *cluster.Member) {
	t.Parallel()
	harness.QuorateOnly(t, "it damages quorate's store")
	c = harness.New(t, 3, noWaiting)
	return c, corruptMember(t, c)
}

func TestDivergedMemberIsRepairedFromTheMajority(t *testing.T) {
	for _, role := range []string{"follower", "leader"} {
		t.Run(role, func(t *testing.T) {
			c, m := newDiverged(t)
			sound, checker := c.Others(m), m
			if role == "follower" {
				checker = sound[0]
			}
			// Only a leader compares, and the one that would starts last.
			first := c.Others(checker)
			c.Start(first...)
			checker.Flags = append(checker.Flags, hashOften...)
			c.Start(checker)
			equal(t, "the key", at(t, m).read("k"), "k=wrong")
			loads := []*traffic{sendTraffic(t, sound[0]), sendTraffic(t, sound[1])}
			fillAndFlush(t, c.Members...)
			harness.Eventually(t, "its journal can no longer rebuild the store", func(context.Context) error {
				if first := harness.Must(filepath.Glob(m.StatePath("journal/*01.segment")))(t); len(first) > 0 {
					flush(t, m)
					return fmt.Errorf("there is %v", first)
				}
				return nil
			})
			etcdctlAt(t, c.Leader(), "move-leader", hexOf(memberID(t, checker)))

			awaitRepairs(t, m, "diverged-store", 1)
			equal(t, "the key", at(t, m).read("k"), "k=right")
			equal(t, "it took a snapshot", strings.Contains(m.Log(), "installed a snapshot"), true)
			awaitStatus(t, sound[1], "repaired a diverged store")
			for _, load := range loads {
				load.advance()
				load.stop()
			}
			equal(t, "the alarms", harness.Must(alarmsAt(harness.Context(t), m))(t), "")
			expectEqualHashes(t, c.Members...)
		})
	}
}

func TestAlarmStandsWithoutAMajority(t *testing.T) {
	c, m := newDiverged(t)
	sound := c.Members[0]
	for _, m := range c.Members {
		m.Flags = append(m.Flags, hashOften...)
	}
	c.Start(sound, m)
	awaitLine(t, c.Leader(), "raising the CORRUPT alarm")
	awaitMore(t, "raising the CORRUPT alarm", sound, m)
	s := at(t, sound)
	equal(t, "the alarms", harness.Must(alarmsAt(s.ctx, sound))(t), "0:CORRUPT")
	for _, err := range []error{
		errorOf(s.kv.Put(s.ctx, &pb.PutRequest{Key: []byte("k")})),
		errorOf(s.kv.DeleteRange(s.ctx, &pb.DeleteRangeRequest{Key: []byte("k")})),
		errorOf(s.kv.Compact(s.ctx, &pb.CompactionRequest{Revision: 2})),
	} {
		harness.WantStatus(t, err, codes.DataLoss, "etcdserver: corrupt cluster")
	}
	equal(t, "the keys", s.read("k")+" "+at(t, m).read("k"), "k=right k=wrong")

	c.Start(c.Members[1])
	awaitRepairs(t, m, "diverged-store", 1)
	etcdctlAt(t, sound, "alarm", "disarm")
	at(t, m).put("other", "key")
	equal(t, "the key", at(t, m).read("k"), "k=right")
}

func TestInitialCorruptCheckRepairsBeforeItServes(t *testing.T) {
	c, m := newDiverged(t)
	c.Start(c.Others(m)...)
	m.Flags = append(m.Flags, "--feature-gates=InitialCorruptCheck=true")
	harness.Check(t, m.Launch())
	harness.Eventually(t, "it serves", func(ctx context.Context) error {
		r, err := pb.NewKVClient(m.Conn).Range(ctx, &pb.RangeRequest{Key: []byte("k"), Serializable: true})
		if err == nil {
			equal(t, "the first value that it serves", string(r.Kvs[0].Value), "right")
		}
		return err
	})
	awaitRepairs(t, m, "diverged-store", 1)
}
