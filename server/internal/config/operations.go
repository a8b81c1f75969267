package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
)

// Operations are the settings that keep a cluster bounded, whole and able to change.
type Operations struct {
	// QuotaBytes bounds the store's content. Zero or less is no bound.
	QuotaBytes int
	// Auto-compaction keeps the history of KeepFor, or the last KeepRevisions. At most one is set.
	KeepFor       time.Duration
	KeepRevisions int64

	ForceNewCluster     bool
	StrictReconfigCheck bool
	MaxLearners         int

	// CorruptCheckTime is zero if hashes are not compared periodically.
	CorruptCheckTime     time.Duration
	CompactHashCheckTime time.Duration
	// These two are feature gates.
	InitialCorruptCheck, CompactHashCheck bool

	byRevision bool
	retention  string
}

func operationSettings(o *Operations) section {
	return section{"Operations", []setting{
		{"auto-compaction-mode", either(&o.byRevision, "periodic", "revision"), "periodic",
			"Whether --auto-compaction-retention is a time or a number of revisions."},
		{"auto-compaction-retention", text(&o.retention), "0",
			"How much history to keep: hours or a duration such as 5m, or a number of revisions. 0 keeps all."},
		{"quota-backend-bytes", number(&o.QuotaBytes, math.MinInt, math.MaxInt), "0",
			"The size of keys, values and history at which the NOSPACE alarm is raised. 0 or less is no limit."},
		{"strict-reconfig-check", boolean(&o.StrictReconfigCheck), "true",
			"Refuse a change of membership that would lose the quorum."},
		{"max-learners", number(&o.MaxLearners, 0, math.MaxInt32), "1",
			"The most learners that the cluster may have."},
		{"force-new-cluster", boolean(&o.ForceNewCluster), "false",
			"Drop all other members and go on alone, after a quorum is lost for good."},
		{"corrupt-check-time", duration(&o.CorruptCheckTime), "0s",
			"How often the leader compares the members' hashes. 0s is never."},
		{"compact-hash-check-time", duration(&o.CompactHashCheckTime), "1m",
			"With the gate CompactHashCheck, how often the leader looks for a compaction after which to compare hashes."},
	}}
}

// resolve reads the retention, whose meaning depends on the mode.
func (o *Operations) resolve() error {
	const maxHours = math.MaxInt64 / int64(time.Hour)
	if o.CompactHashCheckTime == 0 {
		return errors.New("--compact-hash-check-time must be more than 0s")
	}
	count, err := strconv.ParseInt(o.retention, 10, 64)
	whole := err == nil && count >= 0
	switch {
	case o.retention == "":
	case o.byRevision && whole:
		o.KeepRevisions = count
	case o.byRevision:
		return fmt.Errorf("invalid --auto-compaction-retention %q: in the mode revision it must be a number of revisions", o.retention)
	case whole && count <= maxHours:
		o.KeepFor = time.Duration(count) * time.Hour
	default:
		if o.KeepFor, err = time.ParseDuration(o.retention); err != nil || o.KeepFor < 0 {
			return fmt.Errorf("invalid --auto-compaction-retention %q: must be a number of hours, or a duration such as 5m", o.retention)
		}
	}
	return nil
}
