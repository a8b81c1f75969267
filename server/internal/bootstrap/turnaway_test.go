package bootstrap

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quorate-db/quorate/internal/memnet"
)

func TestAStartThatFailsLeavesNoConnectionOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, address := memnet.New(func(_, _ netip.Addr) time.Duration { return 0 }), netip.MustParseAddrPort("10.0.0.1:2380")
		port, _ := network.Listen(address)
		held := TurnAway([]net.Listener{port})()
		peer, err := network.Dial(t.Context(), address.Addr(), address)
		if err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		if err := errors.Join(held[0].Close(), peer.Close()); err != nil || len(network.Open()) > 0 {
			t.Errorf("%q are open: %v", network.Open(), err)
		}
	})
}
