package consensus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/wire"
)

// A topic of this prefix ends in the cluster, history, member and folder of a member that has lost its
// past. It is open to strangers. The answer is an introduction whose membership names that folder.
const (
	repairTopic  = "repair/"
	repairFormat = repairTopic + "%x/%x/%x/%x"
)

// namingTimeout bounds the wait for a quorum, and then that for the stop. A stop that is decided
// later shows in the answer to the next request.
const namingTimeout = 2 * time.Second

func repairTopicOf(h wire.Hello) string {
	return fmt.Sprintf(repairFormat, uint64(h.Cluster), uint64(h.History), uint64(h.Member), uint64(h.Folder))
}

func (n *Node[R]) serveRepair(topic string, conn io.Writer) error {
	var asker wire.Hello
	if _, err := fmt.Sscanf(topic, repairFormat, &asker.Cluster, &asker.History, &asker.Member, &asker.Folder); err != nil || asker.Folder == 0 {
		return fmt.Errorf("the topic %q is malformed", topic)
	}
	self, known := n.hello(), n.newestMembership()
	before, _ := known.Peer(asker.Member)
	switch {
	case asker.Cluster != self.Cluster || asker.History.Differs(self.History):
		return errors.New("it is of another cluster or history; to join that one, delete this member's data folder and start it again")
	case slices.Contains(known.Removed, asker.Member):
		return &wire.Refusal{Reason: wire.Removed}
	case before.Folder != asker.Folder:
		if err := n.name(asker, before); err != nil {
			return err
		}
	}
	return n.serveIntroduction(conn)
}

// name has the cluster decide a stop that gives a member a new folder, if it is still as it was before.
func (n *Node[R]) name(asker wire.Hello, before Peer) error {
	if n.Status().RepairWaitsFor != "" {
		return errors.New("it has lost its past too")
	}
	ctx, cancel := context.WithTimeout(context.Background(), namingTimeout)
	defer cancel()
	if err := n.Barrier(ctx); err != nil {
		return errors.New("it reaches no quorum")
	}
	status := n.Status()
	m := status.Membership
	switch peer, listed := m.Peer(asker.Member); {
	case m.Level < wire.RepairLevel || n.cfg.StopCommand == nil:
		return fmt.Errorf("its cluster is below level %d", wire.RepairLevel)
	case !listed || peer.Since != before.Since || asker.History.Differs(m.History):
		return ErrStale
	case asker.Member == n.identity.Member || slices.ContainsFunc(status.Peers, func(p PeerStatus) bool { return p.ID == asker.Member && p.Connected }):
		return errors.New("it still hears this member on its former data folder; is it running twice?")
	}
	next := m.Naming(asker.Member, asker.Folder)
	command, err := n.cfg.StopCommand(next)
	if err != nil {
		return err
	}
	ctx, cancel = context.WithTimeout(context.Background(), namingTimeout)
	defer cancel()
	if _, err := n.Reconfigure(ctx, next, command); err != nil {
		return fmt.Errorf("its stop was not decided: %w", err)
	}
	n.cfg.Logger.Info("took back a member that had lost its past",
		zap.Stringer("member-id", asker.Member), zap.Stringer("folder", asker.Folder), zap.Uint64("epoch", uint64(next.Epoch)))
	return nil
}
