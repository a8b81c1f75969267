package token

import (
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"sync"
	"time"
)

const (
	// DefaultTTL is how long a token of either kind lasts unless a setting says otherwise.
	DefaultTTL = 5 * time.Minute
	// sweepInterval spaces the walks over a Table that free expired tokens.
	sweepInterval = 10 * time.Second
)

// Digest is what may be written down of a simple token.
type Digest = [sha256.Size]byte

// NewSimple returns a token of at least 128 random bits.
func NewSimple() (string, Digest) {
	token := rand.Text()
	return token, sha256.Sum256([]byte(token))
}

// Table holds the simple tokens that a member knows. Each expires when it has not been used
// at this member for the TTL.
type Table struct {
	ttl     time.Duration
	now     func() time.Time
	started time.Time

	mu       sync.Mutex
	sessions map[Digest]session
	swept    time.Time
}

type session struct {
	user    string
	expires time.Time
}

// NewTable returns an empty table.
func NewTable(ttl time.Duration, now func() time.Time) *Table {
	return &Table{ttl: ttl, now: now, started: now(), sessions: map[Digest]session{}}
}

// Add takes a token from the log. One that was issued before the table was made is aged by
// the wall clock, or else replaying the journal would bring expired tokens back.
func (t *Table) Add(digest Digest, user string, issued time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()
	t.sweep(now)
	if !issued.Before(t.started) {
		issued = now
	}
	t.sessions[digest] = session{user, issued.Add(t.ttl)}
}

// Use returns a token's user, and starts its TTL anew.
func (t *Table) Use(token string) (user string, valid bool) {
	digest := sha256.Sum256([]byte(token))
	t.mu.Lock()
	defer t.mu.Unlock()
	s, found := t.sessions[digest]
	now := t.now()
	if !found || now.After(s.expires) {
		return "", false
	}
	t.sessions[digest] = session{s.user, now.Add(t.ttl)}
	return s.user, true
}

// Len counts the tokens, among them those that have only just expired.
func (t *Table) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweep(t.now())
	return len(t.sessions)
}

// Forget ends a user's tokens.
func (t *Table) Forget(user string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.sessions, func(_ Digest, s session) bool { return s.user == user })
}

// Clear ends all tokens.
func (t *Table) Clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.sessions)
}

func (t *Table) sweep(now time.Time) {
	if now.Sub(t.swept) >= sweepInterval {
		t.swept = now
		maps.DeleteFunc(t.sessions, func(_ Digest, s session) bool { return now.After(s.expires) })
	}
}
