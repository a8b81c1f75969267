package config

import (
	"cmp"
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

	// ScrubInterval and HashCheckInterval are zero for a check that is off. Both keep to CheckPercent of the time.
	ScrubInterval, HashCheckInterval time.Duration
	CheckPercent                     int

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
		{"auto-compaction-mode", compactionMode(&o.byRevision), "periodic",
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
		{"scrub-interval", duration(&o.ScrubInterval), "6h",
			"The time between two passes in which the member reads all of its data from the disk. 0s is never."},
		{"hash-check-interval", duration(&o.HashCheckInterval), "1h",
			"The time between two background comparisons of the members' hashes, while this member leads. 0s is never."},
		{"background-check-percent", number(&o.CheckPercent, 1, 100), "1",
			"The share of the time in which the scrub and the background comparison may work, together."},
		{"corrupt-check-time", duration(&o.CorruptCheckTime), "0s",
			"How often the leader also compares the members' hashes at full speed. 0s is never."},
		{"compact-hash-check-time", duration(&o.CompactHashCheckTime), "1m",
			"With the gate CompactHashCheck, how often the leader looks for a compaction after which to compare hashes."},
	}}
}

// compactionMode may be empty, which was the default of etcd 3.4 and 3.5.
func compactionMode(byRevision *bool) value {
	v := either(byRevision, "periodic", "revision")
	return value{form: v.form, set: func(s string) error { return v.set(cmp.Or(s, "periodic")) }}
}

// resolveRetention reads the retention, whose meaning depends on the mode.
func (c *Config) resolveRetention() error {
	const maxHours = math.MaxInt64 / int64(time.Hour)
	count, err := strconv.ParseInt(cmp.Or(c.retention, "0"), 10, 64)
	if err == nil && count >= 0 {
		if c.byRevision {
			c.KeepRevisions = count
		} else {
			c.KeepFor = time.Duration(min(count, maxHours)) * time.Hour
		}
		return nil
	}
	span, err := time.ParseDuration(c.retention)
	switch {
	case err != nil:
		return fmt.Errorf("invalid --auto-compaction-retention %q: must be a whole number, or a duration such as 5m", c.retention)
	case span < 0:
		c.warn("--auto-compaction-retention %q is below 0: keeping all history", c.retention)
	case c.byRevision:
		c.KeepRevisions = int64(span)
		c.warn("--auto-compaction-retention %q in the mode revision keeps %d revisions, as in etcd; did you mean the mode periodic?", c.retention, c.KeepRevisions)
	default:
		c.KeepFor = span
	}
	return nil
}
