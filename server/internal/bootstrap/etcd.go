package bootstrap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"go.uber.org/zap"

	"github.com/quorate-db/quorate/consensus"
	"github.com/quorate-db/quorate/server/internal/backup"
	"github.com/quorate-db/quorate/server/internal/config"
)

// The names that etcd's part of a data folder goes through. Whatever is found under the
// first has not been imported, even if it was put there later.
const (
	etcdsName     = "member"
	importingName = "member.importing"
	importedName  = "member.imported"
)

const migrationSteps = "To migrate: 1. stop etcd's clients; 2. with etcd running, `etcdctl snapshot save FILE`; 3. stop etcd; " +
	"4. for each member, `quorate snapshot restore FILE --data-dir NEW` with its --name and --initial-* flags; 5. start quorate with --data-dir NEW"

// ImportEtcd turns a folder that `etcdutl snapshot restore` made into the member's own, and
// refuses any other data of etcd's. It comes before Open.
func ImportEtcd(cfg *config.Config, log *zap.Logger) error {
	source, importing := filepath.Join(cfg.DataDir, etcdsName), filepath.Join(cfg.DataDir, importingName)
	if !holdsEtcdData(cfg.DataDir) {
		if source = importing; !exists(source) {
			return nil
		}
	}
	identity, err := restoredIdentity(cfg, source)
	if err != nil {
		return fmt.Errorf("the data folder %q holds etcd's data and was left untouched: %w. %s", cfg.DataDir, err, migrationSteps)
	}
	ctx := context.Background() // A kill at any point is safe.
	file, err := backup.Open(ctx, filepath.Join(source, "snap", "db"), true, func(step string, percent int) {
		log.Info("importing etcd's snapshot", zap.String("step", step), zap.Int("percent", percent))
	})
	if err != nil {
		return err
	}
	defer file.Close()

	folder, err := consensus.OpenFolder(cfg.DataDir)
	if err != nil {
		return err
	}
	defer folder.Close()
	if _, known := folder.Identity(); known && source != importing {
		return fmt.Errorf("the data folder %q holds both quorate's data and, in %s, a restored snapshot; move away the one that is not to be served", cfg.DataDir, etcdsName)
	} else if !known {
		if err := rename(source, importing); err != nil {
			return err
		}
		if err := fill(ctx, folder, file, identity); err != nil {
			return fmt.Errorf("importing %s: %w", importing, err)
		}
	}
	for _, alarm := range file.Alarms {
		log.Warn("an alarm of the snapshot is not carried over", zap.Stringer("alarm", alarm))
	}
	kept := filepath.Join(cfg.DataDir, importedName)
	for n := 2; exists(kept); n++ {
		kept = fmt.Sprintf("%s.%d", filepath.Join(cfg.DataDir, importedName), n)
	}
	log.Info("imported etcd's snapshot, whose folder can be deleted", zap.Int64("revision", int64(file.Revision)), zap.String("folder", kept))
	return rename(importing, kept)
}

// holdsEtcdData looks for two marks, since with etcd's --wal-dir there is only the second.
func holdsEtcdData(dir string) bool {
	return exists(filepath.Join(dir, etcdsName, "wal")) || exists(filepath.Join(dir, etcdsName, "snap"))
}

// restoredIdentity takes the members from the log, as etcd would, and not from the flags.
func restoredIdentity(cfg *config.Config, source string) (consensus.Identity, error) {
	wal := filepath.Join(source, "wal")
	if !exists(wal) {
		return consensus.Identity{}, fmt.Errorf("without %s, nothing shows that etcd has not run in it", wal)
	}
	founding, err := backup.ReadFounding(wal)
	if err != nil {
		return consensus.Identity{}, err
	}
	identity := consensus.Identity{Cluster: consensus.ClusterID(founding.Cluster), Token: cfg.ClusterToken, Founding: consensus.Membership{Epoch: 1}}
	slices.SortFunc(founding.Members, func(a, b backup.Member) int { return cmp.Compare(a.ID, b.ID) })
	for _, m := range founding.Members {
		identity.Founding.Peers = append(identity.Founding.Peers, consensus.Peer{ID: consensus.MemberID(m.ID), URLs: m.PeerURLs})
		if m.ID == founding.Self {
			identity.Member, identity.Name = consensus.MemberID(m.ID), m.Name
		}
	}
	if identity.Member == 0 {
		return identity, errors.New("its log does not list its own member")
	}
	return identity, nil
}

// rename is durable. Both names are in one folder.
func rename(from, to string) error {
	if from != to {
		if err := os.Rename(from, to); err != nil {
			return err
		}
	}
	return syncDir(filepath.Dir(to))
}
