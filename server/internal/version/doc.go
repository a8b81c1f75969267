// Package version names this release and the release of etcd whose behaviour it matches.
package version
