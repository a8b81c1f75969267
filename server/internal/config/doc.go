// Package config turns etcd's flags and ETCD_* variables into a checked Config.
//
// One table, in settings.go, drives the parser, the variables and the help text. A setting
// of etcd's that is not in it is refused by name, never ignored. The package opens no file
// and no port, and does not know what a data folder holds.
package config
