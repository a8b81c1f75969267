package takeover

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/quorate-db/quorate/integration/internal/cluster"
	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/ports"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// changeLearners adds learners that never start, and removes some. Only one is allowed at a time.
func (s *scribe) changeLearners() {
	reserved := harness.Must(ports.Reserve(2))(s.t)
	s.t.Cleanup(func() { ports.Release(reserved) })
	root, members := s.as(harness.Context(s.t), "root", true), pb.NewClusterClient(s.conn)
	for range 3 {
		// Before 3.6, a change that follows another at once may be dropped and never answered.
		ctx, cancel := context.WithTimeout(root, 2*time.Second)
		defer cancel()
		s.note(members.MemberAdd(ctx, &pb.MemberAddRequest{PeerURLs: []string{oneOf(s, reserved...).URL()}, IsLearner: true}))
		list, _ := members.MemberList(ctx, &pb.MemberListRequest{})
		for _, m := range list.GetMembers() {
			if m.IsLearner && s.IntN(2) == 0 {
				s.note(members.MemberRemove(ctx, &pb.MemberRemoveRequest{ID: m.ID}))
			}
		}
	}
}

// The second half of the history is replayed from the log alone: etcd commits its database too often
// for a kill to leave more than a few entries, so the test also puts an earlier database back.
func TestImportGivesWhatEtcdServesAfterAKill(t *testing.T) {
	forEveryRelease(t, func(t *testing.T, _ string, etcd harness.Option) {
		c := harness.New(t, 1, etcd)
		m := c.Members[0]
		usual := m.Flags
		m.Flags = append(m.Flags, "--snapshot-count=40")
		c.Start(m)
		s := newScribe(t, m)
		s.anyReads = true
		s.enableAuth()
		s.changeLearners()
		s.write(100)
		m.Kill()
		earlier := harness.Must(os.ReadFile(databaseOf(m)))(t)

		m.Flags = append(usual, "--snapshot-count=100000")
		c.Start(m)
		s.write(200)
		s.changeLearners()
		s.outliveLease()
		s.write(200)
		token, _ := logIn(harness.Context(t), m.Conn, "root")
		m.Kill()
		t.Log("answers: ", s.outcomes)
		for _, answer := range []string{"", "etcdserver: permission denied", "etcdserver: requested lease not found"} {
			if s.outcomes[answer] == 0 {
				t.Errorf("no request had the answer %q", answer)
			}
		}

		for _, database := range []string{"as the kill left it", "an earlier one"} {
			want, got := askEtcd(t, c, m), askQuorate(t, c, m)
			expectSameFacts(t, "with the database "+database+", the store", got.store, want.store)
			expectSameFacts(t, "with the database "+database+", the membership", got.members, want.members)
			if database == "as the kill left it" {
				harness.Check(t, os.Rename(databaseOf(m), databaseOf(m)+".kept"))
				harness.Check(t, os.WriteFile(databaseOf(m), earlier, 0o600))
			}
		}

		harness.Check(t, os.Rename(databaseOf(m)+".kept", databaseOf(m)))
		m.Program = harness.Subject(t)
		c.Start(m)
		harness.Must(pb.NewKVClient(m.Conn).Range(withToken(harness.Context(t), token), &pb.RangeRequest{Key: []byte("with etcd's token")}))(t)
	})
}

// strand has a leader whose followers are down log requests that it cannot commit, and kills it. It
// reports whether any reached the log before the leader stepped down.
func strand(t *testing.T, leader *cluster.Member, value string) bool {
	before := loggedThrough(t, leader)
	ctx, cancel := context.WithCancel(harness.Context(t))
	var calls sync.WaitGroup
	defer calls.Wait()
	defer cancel()
	defer leader.Kill()
	const requests = 8
	for i := range requests {
		calls.Go(func() {
			_, _ = pb.NewKVClient(leader.Conn).Put(ctx, &pb.PutRequest{Key: fmt.Append(nil, "stranded ", i%5), Value: []byte(value)})
		})
	}
	for loggedThrough(t, leader) < before+requests {
		if status, err := leader.Status(ctx); err != nil || status.Leader != status.Header.MemberId {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return loggedThrough(t, leader) > before
}

// strandedLeader returns a stopped member whose log has uncommitted entries. The others are stopped too.
func strandedLeader(t *testing.T, c *harness.Cluster, running []*cluster.Member, value string) *cluster.Member {
	for {
		leader := c.LeaderAmong(running...)
		cluster.Kill(c.Others(leader)...)
		if strand(t, leader, value) {
			return leader
		}
		c.Start(running...)
	}
}

// growThroughLearner adds a learner and promotes it.
func growThroughLearner(t *testing.T, c *harness.Cluster) {
	client, added := c.Members[0].Client, harness.Must(c.NewMember())(t)
	added.Flags = append(added.Flags, "--initial-cluster-state=existing")
	// A call that timed out may have taken effect, so each step is judged by the list.
	until := func(what string, done func(*pb.Member) bool, step func(context.Context, uint64) error) {
		harness.Eventually(t, what, func(ctx context.Context) error {
			for _, founder := range c.Members[:2] {
				list, err := founder.Client.MemberList(ctx)
				if err != nil {
					return err
				}
				var member *pb.Member
				if i := slices.IndexFunc(list.Members, func(m *pb.Member) bool { return slices.Contains(m.PeerURLs, added.PeerURL) }); i >= 0 {
					member = list.Members[i]
				}
				if !done(member) {
					return errors.Join(errors.New("not yet"), step(ctx, member.GetID()))
				}
			}
			return nil
		})
	}
	until("the learner is added", func(m *pb.Member) bool { return m != nil }, func(ctx context.Context, _ uint64) error {
		_, err := client.MemberAddAsLearner(ctx, []string{added.PeerURL})
		return err
	})
	harness.Check(t, added.Launch())
	until("the learner is promoted", func(m *pb.Member) bool { return !m.IsLearner }, func(ctx context.Context, id uint64) error {
		_, err := client.MemberPromote(ctx, id)
		return err
	})
	harness.Check(t, added.WaitReady(harness.Context(t)))
}

var appliedSnapshot = regexp.MustCompile(`"applied incoming Raft snapshot".*"snapshot-index":(\d+)`)

func TestImportOfAMemberOfThree(t *testing.T) {
	forEveryRelease(t, func(t *testing.T, _ string, etcd harness.Option) {
		c := harness.Start(t, 2, etcd, harness.Flags("--snapshot-count=100000", "--strict-reconfig-check=false"))
		growThroughLearner(t, c)
		expectState := func(what string, m *cluster.Member, want facts) {
			t.Helper()
			expectSameFacts(t, what+": the store", askQuorate(t, c, m, "--force-new-cluster").store, want.store)
			expectSameFacts(t, what+": the membership", checkedMembers(t, m), want.members)
		}
		write := func(m *cluster.Member) {
			ctx, s := harness.Context(t), newScribe(t, m)
			s.anyReads = true
			for range 30 {
				s.writeKeys(ctx)
			}
		}
		catchUp := func(m *cluster.Member) {
			c.Start(m)
			// etcd may answer a read before it has logged the entries. It asks about the next only afterwards.
			harness.Check(t, m.WaitReady(harness.Context(t)))
		}
		write(c.Leader())

		// Beside a member with a shorter log, only the stranded leader can be elected.
		first := strandedLeader(t, c, c.Members, "first")
		others := c.Others(first)
		expectState("an uncommitted tail", first, askEtcd(t, c, first, others[0]))

		c.Start(others...)
		write(others[0])
		catchUp(first)
		late := others[0]
		late.Kill()
		earlier := harness.Must(os.ReadFile(databaseOf(late)))(t)
		rest := c.Others(late)
		cluster.Kill(rest...)
		for _, m := range rest {
			m.Flags = append(m.Flags, "--snapshot-count=5")
		}
		expectState("an overwritten tail", first, askEtcd(t, c, first, others[1]))

		// After a restart, the others have no entries from before their last snapshots to send.
		c.Start(rest...)
		write(first)
		c.Restart(rest...)
		catchUp(late)
		cluster.Kill(c.Members...)
		received := appliedSnapshot.FindAllStringSubmatch(late.Log(), -1)
		if received == nil {
			t.Fatal("the member that was late has received no snapshot")
		}
		index := harness.Must(strconv.ParseUint(received[len(received)-1][1], 10, 64))(t)
		harness.Check(t, os.Rename(databaseOf(late), filepath.Join(filepath.Dir(databaseOf(late)), fmt.Sprintf("%016x.snap.db", index))))
		harness.Check(t, os.WriteFile(databaseOf(late), earlier, 0o600))
		expectState("a half-installed snapshot", late, askEtcd(t, c, late, first))
	})
}

// The log of a folder that was upgraded has the entries of older releases, and its database their rows.
func TestImportOfAFolderThatWasUpgraded(t *testing.T) {
	harness.QuorateOnly(t, "the test compares quorate with etcd")
	t.Parallel()
	c := harness.New(t, 1, releaseOption(t, programs.Etcd34), harness.Flags("--snapshot-count=30"))
	m := c.Members[0]
	s := newScribe(t, m)
	s.anyReads = true
	for _, release := range programs.Releases {
		m.Program = harness.Must(release.Program())(t)
		c.Start(m)
		harness.Eventually(t, "the cluster has the version "+release.Name, func(ctx context.Context) error {
			response, err := http.DefaultClient.Do(harness.Must(http.NewRequestWithContext(ctx, http.MethodGet, m.ClientURL+"/version", nil))(t))
			if err != nil {
				return err
			}
			defer response.Body.Close()
			if text, _ := io.ReadAll(response.Body); !strings.Contains(string(text), `"etcdcluster":"`+release.Name) {
				return fmt.Errorf("got %s", text)
			}
			return nil
		})
		s.enableAuth()
		s.write(60)
		harness.Check(t, m.Stop(harness.Context(t)))
		want, got := askEtcd(t, c, m), askQuorate(t, c, m)
		expectSameFacts(t, "after "+release.Name+", the store", got.store, want.store)
		expectSameFacts(t, "after "+release.Name+", the membership", got.members, want.members)
	}
}
