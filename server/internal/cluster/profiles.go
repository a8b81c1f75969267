package cluster

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/proto/commandpb"
	"github.com/quorate-db/quorate/server/internal/machine"
)

const profileTable mvcc.Table = "member"

// Profiles is the machine.Part for the members' names and client URLs.
type Profiles struct {
	mu       sync.Mutex
	byMember map[consensus.MemberID]*commandpb.MemberProfile // A profile is replaced, never changed.
}

// Of returns nil for a member that has never started.
func (p *Profiles) Of(id consensus.MemberID) *commandpb.MemberProfile {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.byMember[id]
}

// FolderOf is a consensus.Config.FolderOf.
func (p *Profiles) FolderOf(id consensus.MemberID) consensus.FolderID {
	return consensus.FolderID(p.Of(id).GetFolder())
}

// Load implements machine.Part.
func (p *Profiles) Load(store *mvcc.Store) error {
	byMember := map[consensus.MemberID]*commandpb.MemberProfile{}
	err := store.Scan(profileTable, func(_, value []byte) error {
		profile := &commandpb.MemberProfile{}
		err := profile.UnmarshalVT(value)
		byMember[consensus.MemberID(profile.Id)] = profile
		return err
	})
	if err != nil {
		return fmt.Errorf("loading the members' profiles: %w", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.byMember = byMember
	return nil
}

// Handlers implements machine.Part.
func (p *Profiles) Handlers() map[commandpb.Kind]machine.Handler {
	return map[commandpb.Kind]machine.Handler{
		commandpb.Kind_KIND_MEMBER_PUBLISH: machine.Decoding(p.publish),
		commandpb.Kind_KIND_MEMBER_CHANGE:  machine.Decoding(p.prune),
	}
}

func (p *Profiles) publish(c *machine.Command, profile *commandpb.MemberProfile) machine.Result {
	c.Batch.Set(profileTable, binary.BigEndian.AppendUint64(nil, profile.Id), machine.Record(profile))
	p.mu.Lock()
	defer p.mu.Unlock()
	p.byMember[consensus.MemberID(profile.Id)] = profile
	return machine.Result{}
}

func (p *Profiles) prune(c *machine.Command, change *commandpb.MemberChange) machine.Result {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id := range p.byMember {
		if !slices.Contains(change.Members, uint64(id)) {
			c.Batch.Delete(profileTable, binary.BigEndian.AppendUint64(nil, uint64(id)))
			delete(p.byMember, id)
		}
	}
	return machine.Result{}
}
