// Package autocompact discards old history on a schedule, by age or by count.
//
// Every member keeps the schedule, so a new leader can go on at once, but only the leader
// compacts. The log holds a plain compaction at a revision, and never a time.
package autocompact
