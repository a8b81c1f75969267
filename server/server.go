package server

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/etcdfiles/takeover"
)

// Server is a running member.
type Server struct {
	// member is replaced when it is opened again. Until done, only the supervising goroutine uses it.
	member      *member
	ready, done chan struct{}
	markReady   func()
	stop        func() error
}

// Start opens the member's ports and data folder, and joins its peers. It does not wait for
// them: see Ready. An error is one line that names the cause.
func Start(cfg Config) (*Server, error) {
	if cfg.settings == nil {
		return nil, errors.New("the configuration does not come from ParseConfig")
	}
	m := &member{cfg: cfg.settings}
	s := &Server{member: m, ready: make(chan struct{}), done: make(chan struct{})}
	s.markReady = sync.OnceFunc(func() { close(s.ready) })
	var pending *takeover.Takeover
	fault := m.openLog()
	if fault == nil {
		// These come first, since they may explain a start that fails or waits.
		for _, warning := range m.cfg.Warnings {
			m.log.Warn(warning)
		}
		pending, fault = s.open()
	}
	if fault != nil && (m.cfg.ForceNewCluster || !m.mendsByReopening(fault)) {
		defer m.closeLog()
		_ = m.close() // The first error is the one that helps.
		return nil, m.withRemedy(fault)
	}

	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer close(s.done)
		if fault == nil {
			fault = s.supervise(ctx, pending)
		}
		fault = s.keepReopening(ctx, fault)
	}()
	s.stop = sync.OnceValue(func() error {
		cancel()
		<-s.done
		return s.member.stop(fault)
	})
	return s, nil
}

// open sets the member going, unless a takeover has to come first.
func (s *Server) open() (*takeover.Takeover, error) {
	m := s.member
	pending, err := m.open(sync.OnceFunc(func() {
		m.log.Info("ready to serve client requests, through etcd until it is taken over")
		s.markReady()
	}))
	if err == nil && pending == nil {
		err = m.run()
	}
	return pending, err
}

// supervise returns when the member ends by itself, with the reason, or when ctx ends.
func (s *Server) supervise(ctx context.Context, pending *takeover.Takeover) error {
	m := s.member
	if pending != nil {
		err := pending.Run(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if err == nil {
			err = m.openFolder()
		}
		if err == nil {
			err = m.run()
		}
		if err != nil {
			return err
		}
	}
	for opened := m.gate.Opened(); ; opened = nil {
		select {
		case <-opened:
			s.markReady()
			continue
		case <-m.node.Done():
		case <-ctx.Done():
			m.handOver()
		}
		return m.node.Err()
	}
}

// Ready is closed once the member has caught up with a quorum. Until then requests wait.
// It is closed too for a member that waits for its peers to take over from etcd, and stays
// closed while a member repairs itself.
func (s *Server) Ready() <-chan struct{} { return s.ready }

// Done is closed when the member no longer takes part in the cluster: after Stop, its removal
// or a fault that it cannot repair, such as a failed write to disk. Stop must still be called,
// and returns the fault.
func (s *Server) Done() <-chan struct{} { return s.done }

// Stop hands over the leadership, lets calls finish for a moment, and releases everything.
// It may be called more than once.
func (s *Server) Stop() error { return s.stop() }

func (m *member) stop(fault error) error {
	if errors.Is(fault, consensus.ErrRemoved) { // As in etcd, this is no fault: a restart would not mend it.
		m.log.Warn(fault.Error() + "; its data folder can be deleted")
		fault = nil
	}
	err := m.withRemedy(cmp.Or(fault, m.close()))
	m.log.Info("stopped", zap.Error(err))
	m.closeLog()
	return err
}
