package server

import (
	"github.com/quorate-db/quorate/server/internal/config"
	"github.com/quorate-db/quorate/server/internal/version"
)

// Config is a member's checked settings. ParseConfig makes one.
type Config struct{ settings *config.Config }

// ParseConfig returns these for --help and --version.
var (
	ErrHelp    = config.ErrHelp
	ErrVersion = config.ErrVersion
)

// ParseConfig reads etcd's flags from args, and its ETCD_* variables from environ, which is
// in the form of os.Environ and may be nil.
func ParseConfig(args, environ []string) (Config, error) {
	settings, err := config.Parse(args, environ)
	return Config{settings}, err
}

// Help describes the flags that ParseConfig takes.
func Help() string { return config.Help() }

// Version returns this release, and the release of etcd whose behaviour it matches.
func Version() (quorate, etcd string) { return version.Quorate, version.Etcd }
