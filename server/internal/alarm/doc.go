// Package alarm is etcd's alarms, and the quota that raises one.
//
// Alarms are state in the log, so every member refuses the same commands while one is active.
// The quota is a member's own setting, and is consulted only before a command is ordered.
package alarm
