package takeover

import (
	"context"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.uber.org/zap"

	"github.com/quorate-db/quorate/integration/internal/harness"
	"github.com/quorate-db/quorate/integration/internal/programs"
)

// A stock client logs in for each new stream, and gives up its watches if that fails, as it does at
// an etcd whose leader changes. So this watch stays at the member that is swapped last, and logs in
// again only with quorate.
func TestClientsWithPasswordsOutliveARollingSwap(t *testing.T) {
	harness.QuorateOnly(t, "it is about the swap")
	t.Parallel()
	c := harness.Start(t, 3, releaseOption(t, programs.Etcd35), harness.Flags("--auth-token=simple", "--bcrypt-cost=4"))
	newScribe(t, c.Members[0]).enableAuth()
	logIn := func(endpoints ...string) (client *clientv3.Client) {
		harness.Eventually(t, "root logs in", func(context.Context) (err error) {
			client, err = clientv3.New(clientv3.Config{Endpoints: endpoints, Username: "root", Password: scribePasswords[0], Logger: zap.NewNop()})
			return err
		})
		t.Cleanup(func() { client.Close() })
		return client
	}
	everywhere, atFirst, atLast := logIn(c.Endpoints()...), logIn(c.Members[0].ClientURL), logIn(c.Members[2].ClientURL)
	session := harness.Must(concurrency.NewSession(everywhere, concurrency.WithTTL(60)))(t)
	defer session.Orphan()
	lock := concurrency.NewMutex(session, "lock")
	harness.Check(t, lock.Lock(harness.Context(t)))
	count := newCounter(t, atLast)

	for _, m := range c.Members {
		c.Replace(m, harness.Subject(t))
		count.advance(atFirst)
	}
	count.advance(everywhere)
	count.expectWatched()
	if !harness.Must(everywhere.Txn(harness.Context(t)).If(lock.IsOwner()).Commit())(t).Succeeded {
		t.Error("the lock is lost")
	}
	harness.Must(everywhere.KeepAliveOnce(harness.Context(t), session.Lease()))(t)
}
