// Package commandpb holds the commands that the server puts into the log, and the records
// that it keeps in the store's side tables. Both are read by later releases.
package commandpb
