package auth

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/authpb"
	"google.golang.org/protobuf/proto"

	"github.com/quorate-db/quorate/mvcc"
	"github.com/quorate-db/quorate/server/internal/auth/policy"
	"github.com/quorate-db/quorate/server/internal/auth/token"
)

// The rows of these tables are those of etcd's buckets authUsers, authRoles and auth.
const (
	UserTable  mvcc.Table = "auth-user" // an authpb.User under its name
	RoleTable  mvcc.Table = "auth-role" // an authpb.Role under its name
	StateTable mvcc.Table = "auth"

	enabledKey  = "authEnabled"  // one byte, 1 if auth is on
	revisionKey = "authRevision" // 8 big-endian bytes
)

// State is the machine.Part for users and roles.
type State struct {
	tokens *token.Table
	// What a reader finds in the store is no older than committed was before the read, and no
	// newer than applied is after it.
	applied, committed atomic.Pointer[policy.Policy]
	// loaded is set while a snapshot breaks that rule, and is closed once it holds again.
	loaded atomic.Pointer[chan struct{}]
}

// NewState returns a State that tells the table of logins, and of what ends them.
func NewState(tokens *token.Table) *State { return &State{tokens: tokens} }

// Enabled reports whether auth is on, as far as this member has applied the log.
func (s *State) Enabled() bool { return s.committed.Load().Enabled() }

// Revision returns the auth revision that this member has applied.
func (s *State) Revision() policy.Revision { return s.committed.Load().Revision() }

// Applied returns the policy after the last command, which may not be committed yet.
func (s *State) Applied() *policy.Policy { return s.applied.Load() }

// Committed implements machine.Committer.
func (s *State) Committed() { s.committed.Store(s.applied.Load()) }

// Outdated implements machine.Gatekeeper.
func (s *State) Outdated() { s.loaded.Store(new(make(chan struct{}))) }

// newest returns a policy that is no older than anything that has been read from the store.
func (s *State) newest(ctx context.Context) (*policy.Policy, error) {
	if loaded := s.loaded.Load(); loaded != nil {
		select {
		case <-*loaded:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return s.applied.Load(), nil
}

// Load implements machine.Part. The log that a snapshot skips may have ended any token.
func (s *State) Load(store *mvcc.Store) error {
	enabled, revision := false, policy.FirstRevision
	stateErr := store.Scan(StateTable, func(key, value []byte) error {
		switch name := string(key); {
		case name == enabledKey && len(value) == 1:
			enabled = value[0] != 0
		case name == revisionKey && len(value) == 8:
			revision = max(revision, policy.Revision(binary.BigEndian.Uint64(value)))
		case name == enabledKey || name == revisionKey:
			return fmt.Errorf("%s has %d bytes", name, len(value))
		}
		return nil
	})
	users, userErr := loadRecords[authpb.User](store, UserTable)
	roles, roleErr := loadRecords[authpb.Role](store, RoleTable)
	if err := errors.Join(stateErr, userErr, roleErr); err != nil {
		return fmt.Errorf("loading users and roles: %w", err)
	}
	s.tokens.Clear()
	s.applied.Store(policy.New(enabled, revision, users, roles))
	s.Committed()
	if loaded := s.loaded.Swap(nil); loaded != nil {
		close(*loaded)
	}
	return nil
}

// message is a pointer to a T that is a protobuf message.
type message[T any] interface {
	*T
	proto.Message
}

func loadRecords[T any, M message[T]](store *mvcc.Store, table mvcc.Table) (records []M, err error) {
	err = store.Scan(table, func(_, value []byte) error {
		record := M(new(T))
		records = append(records, record)
		return proto.Unmarshal(value, record)
	})
	return records, err
}

// adopt stores a draft's changes, and judges the next command by it.
func (s *State) adopt(batch *mvcc.Batch, d *policy.Draft) {
	for _, name := range d.ChangedUsers {
		storeRecord(batch, UserTable, name, d.User(name))
	}
	for _, name := range d.ChangedRoles {
		storeRecord(batch, RoleTable, name, d.Role(name))
	}
	enabled := []byte{0}
	if d.Enabled() {
		enabled[0] = 1
	}
	batch.Set(StateTable, []byte(enabledKey), enabled)
	batch.Set(StateTable, []byte(revisionKey), binary.BigEndian.AppendUint64(nil, uint64(d.Revision())))
	s.applied.Store(d.Policy)
}

// storeRecord deletes the row if the record is nil.
func storeRecord[T any, M message[T]](batch *mvcc.Batch, table mvcc.Table, name string, record M) {
	if record == nil {
		batch.Delete(table, []byte(name))
		return
	}
	data, err := proto.Marshal(record)
	if err != nil {
		panic(fmt.Sprintf("auth: a record made of decoded messages does not encode: %v", err))
	}
	batch.Set(table, []byte(name), data)
}
