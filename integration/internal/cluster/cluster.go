package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"

	"github.com/quorate-db/quorate/integration/internal/certs"
	"github.com/quorate-db/quorate/integration/internal/ports"
)

// Config describes a cluster.
type Config struct {
	Program string   // the path of quorate or etcd
	Size    int      // the number of members
	Dir     string   // an existing folder for data and logs
	Flags   []string // for every member
	Proxied bool     // whether members reach each other through a Network
	TLS     bool     // whether clients and peers need certificates
}

// A Cluster is a set of members that know each other.
type Cluster struct {
	Members []*Member
	// Network is nil unless the cluster is proxied.
	Network *Network
	// Authority and ClientPair are nil unless the cluster has TLS.
	Authority  *certs.Authority
	ClientPair *certs.Pair

	config Config
	ports  []*ports.Port
}

// New reserves ports for a cluster and starts none of its members, so that the
// caller can still change their settings.
func New(config Config) (*Cluster, error) {
	c := &Cluster{config: config}
	if config.Proxied {
		if !HasProcfs {
			return nil, errors.New("a proxied cluster needs Linux's /proc to tell which member opened a connection")
		}
		c.Network = &Network{conns: map[*Member][]net.Conn{}}
	}
	if config.TLS {
		if err := c.newAuthority(); err != nil {
			return nil, err
		}
	}
	for range config.Size {
		if _, err := c.NewMember(); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	return c, nil
}

// NewMember adds a member to Members, and so to everyone's --initial-cluster.
// It neither starts the member nor tells the running ones about it.
func (c *Cluster) NewMember() (*Member, error) {
	reserved, err := ports.Reserve(3)
	if err != nil {
		return nil, err
	}
	c.ports = append(c.ports, reserved...)
	client, peer, proxied := reserved[0], reserved[1], reserved[2]
	name := fmt.Sprintf("m%d", len(c.Members)+1)
	m := &Member{
		Name:          name,
		Program:       c.config.Program,
		DataDir:       filepath.Join(c.config.Dir, name),
		ClientURL:     client.URL(),
		PeerURL:       peer.URL(),
		ListenPeerURL: peer.URL(),
		Flags:         slices.Clone(c.config.Flags),
		cluster:       c,
	}
	if c.Network != nil {
		m.PeerURL = proxied.URL()
		if err = c.Network.attach(m, proxied.Addr(), peer.Addr()); err != nil {
			return nil, err
		}
	}
	if c.config.TLS {
		if err = c.secure(m); err != nil {
			return nil, err
		}
	}
	if m.Conn, err = Dial(m.ClientURL, c.ClientTLS()); err != nil {
		return nil, err
	}
	if m.Client, err = NewTLSClient(c.ClientTLS(), m.ClientURL); err != nil {
		return nil, errors.Join(err, m.Conn.Close())
	}
	c.Members = append(c.Members, m)
	return m, nil
}

func (c *Cluster) initialCluster() string {
	var pairs []string
	for _, m := range c.Members {
		pairs = append(pairs, m.Name+"="+m.PeerURL)
	}
	return strings.Join(pairs, ",")
}

// Start launches members, and waits until each of them serves.
func Start(ctx context.Context, members ...*Member) error {
	for _, m := range members {
		if err := m.Launch(); err != nil {
			return err
		}
	}
	for _, m := range members {
		if err := m.WaitReady(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Endpoints returns every member's client URL.
func (c *Cluster) Endpoints() []string {
	var urls []string
	for _, m := range c.Members {
		urls = append(urls, m.ClientURL)
	}
	return urls
}

// Others returns all members but the given ones.
func (c *Cluster) Others(except ...*Member) []*Member {
	return slices.DeleteFunc(slices.Clone(c.Members), func(m *Member) bool { return slices.Contains(except, m) })
}

// WaitLeader waits until those of the given members that are up all name one of
// themselves as the leader, and returns it.
func WaitLeader(ctx context.Context, among ...*Member) (*Member, error) {
	var leader *Member
	err := Poll(ctx, func(ctx context.Context) error {
		leader = nil
		named := map[uint64][]string{}
		for _, m := range among {
			if !m.Up() {
				continue
			}
			status, err := m.Status(ctx)
			if err != nil {
				return fmt.Errorf("status of %s: %w", m.Name, err)
			}
			named[status.Leader] = append(named[status.Leader], m.Name)
			if status.Leader == status.Header.MemberId {
				leader = m
			}
		}
		if leader == nil || len(named) != 1 {
			return fmt.Errorf("members by the leader that they name: %v", named)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("waiting for a leader: %w", err)
	}
	return leader, nil
}

// Close kills all members, and reports those that had crashed or raced. Data
// and logs stay in Config.Dir.
func (c *Cluster) Close() error {
	Kill(c.Members...)
	var errs []error
	for _, m := range c.Members {
		m.Client.Close()
		m.Conn.Close()
		errs = append(errs, m.faults())
	}
	if c.Network != nil {
		c.Network.close()
	}
	ports.Release(c.ports)
	return errors.Join(errs...)
}
