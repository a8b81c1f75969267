// Package config turns etcd's flags, ETCD_* variables and configuration file into a checked Config.
//
// One table, which begins in settings.go, drives the parser, the help text and the tables of
// docs/configuration.md. Each of etcd's settings is in it, in one of three classes: it works,
// it is idle and gets a line in the log, or it is refused by name. None is silently ignored.
// The package opens no port, and no file but the one of --config-file.
package config
