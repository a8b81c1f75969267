package bootstrap

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/server/internal/durable"
	"github.com/quorate-db/quorate/server/internal/etcdfiles/seal"
	"github.com/quorate-db/quorate/wire"
)

// Open locks the member's data folder. A folder that it returns has an identity.
// A member with an empty folder reaches its peers with dial, of which nil is plain TCP.
func Open(cfg *config.Config, dial wire.Dialer, log *zap.Logger) (*consensus.Folder, error) {
	if err := refuseOtherData(cfg); err != nil {
		return nil, err
	}
	n := newcomer{cfg, dial, resolver{net.DefaultResolver, log}, log}
	folder, err := consensus.OpenFolderAt(cfg.DataDir, cfg.WALDir)
	if errors.Is(err, consensus.ErrFolderDamaged) {
		folder, err = n.rejoin(err)
	}
	if err != nil {
		return nil, err
	}
	if identity, known := folder.Identity(); known {
		err = checkOwner(cfg, identity, folder.LastMembership(), log)
	} else {
		err = n.settle(folder)
	}
	if err != nil {
		folder.Close()
		return nil, err
	}
	return folder, nil
}

// refuseOtherData keeps a member from starting empty beside the data that it was meant to serve.
func refuseOtherData(cfg *config.Config) error {
	dir := cfg.DataDir
	if durable.Exists(filepath.Join(dir, unfinishedRestore)) {
		return fmt.Errorf("a restore into the data folder %q has not finished; if it was killed, empty the folder and restore again", dir)
	}
	if !hasIdentity(dir) && seal.In(dir, cfg.WALDir).Live() {
		return fmt.Errorf("the data folder %q holds etcd's data, which has not been imported", dir)
	}
	return nil
}
