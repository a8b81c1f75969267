package cluster

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/quorate-db/quorate/consensus"
)

// viewOf gives member 1's view. Each letter is a member: H is healthy, C just connected,
// D down, U never started, and L a healthy learner.
func viewOf(members string, strict bool) view {
	v := view{Rules: Rules{Strict: strict, MaxLearners: 1}, self: 1}
	v.started = func(id consensus.MemberID) bool { return members[id-1] != 'U' }
	for i, state := range members {
		p := consensus.PeerStatus{ID: consensus.MemberID(i + 1), Connected: strings.ContainsRune("HCL", state)}
		if p.Connected && state != 'C' {
			p.ConnectedFor = healthyAfter
		}
		v.Peers = append(v.Peers, p)
		v.Membership.Peers = append(v.Membership.Peers, consensus.Peer{ID: p.ID, URLs: []string{fmt.Sprint("url", p.ID)}, Learner: state == 'L'})
	}
	return v
}

func TestChangesThatWouldLoseTheQuorumAreRefused(t *testing.T) {
	type plan = func(view) ([]consensus.Peer, error)
	add := func(url string, learner bool) plan {
		return func(v view) ([]consensus.Peer, error) {
			return v.add(consensus.Peer{ID: 99, URLs: []string{url}, Learner: learner})
		}
	}
	remove := func(id consensus.MemberID) plan {
		return func(v view) ([]consensus.Peer, error) { return v.remove(id) }
	}
	voter, learner, unhealthy := add("new", false), add("new", true), rpctypes.ErrGRPCUnhealthy
	for i, c := range []struct {
		members     string
		plan        plan
		strict, lax error
	}{
		{"H", voter, nil, nil},
		{"HHH", voter, nil, nil},
		{"HHHHD", voter, nil, nil},
		{"HHC", voter, unhealthy, nil},
		{"HHD", voter, unhealthy, nil},
		{"HHD", learner, unhealthy, nil},
		{"HHDL", voter, unhealthy, nil},
		{"HHU", voter, errNotEnoughStarted, nil},
		{"HHH", add("url2", false), rpctypes.ErrGRPCPeerURLExist, rpctypes.ErrGRPCPeerURLExist},
		{"HL", learner, rpctypes.ErrGRPCTooManyLearners, rpctypes.ErrGRPCTooManyLearners},
		{strings.Repeat("H", maxMembers), voter, errTooManyMembers, errTooManyMembers},

		{"HHH", remove(1), nil, nil},
		{"HHD", remove(3), nil, nil},
		{"HCD", remove(3), nil, nil},
		{"HCCL", remove(4), nil, nil},
		{"HHD", remove(2), unhealthy, nil},
		{"HCC", remove(2), unhealthy, nil},
		{"HHU", remove(2), errNotEnoughStarted, nil},
		{"HL", remove(1), errNotEnoughStarted, errNotEnoughStarted},
		{"HHH", remove(4), rpctypes.ErrGRPCMemberNotFound, rpctypes.ErrGRPCMemberNotFound},
	} {
		for strict, want := range map[bool]error{true: c.strict, false: c.lax} {
			if _, err := c.plan(viewOf(c.members, strict)); !errors.Is(err, want) {
				t.Errorf("case %d, %s, strict %v: got %v, want %v", i, c.members, strict, err, want)
			}
		}
	}
}

func TestPeerURLsAreChecked(t *testing.T) {
	if got, err := checkURLs([]string{"http://b:1", " http://a:1"}); err != nil || !slices.Equal(got, []string{"http://a:1", "http://b:1"}) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, bad := range [][]string{nil, {""}, {"a:1"}, {"http://a"}, {"http://a:1,http://b:1"}, {"http://" + strings.Repeat("a", maxURLBytes) + ":1"}} {
		if _, err := checkURLs(bad); !errors.Is(err, rpctypes.ErrGRPCMemberBadURLs) {
			t.Errorf("%.40q gave %v", bad, err)
		}
	}
}
