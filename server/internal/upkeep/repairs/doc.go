// Package repairs keeps the cluster's record of the data that its members have repaired. The
// record is replicated, so any member shows it, and it outlives the store that was replaced.
package repairs
