package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Parse returns these when the arguments ask for a text instead of a member.
var (
	ErrHelp    = errors.New("help was asked for")
	ErrVersion = errors.New("the version was asked for")
)

const variablePrefix = "ETCD_"

// Parse reads command-line arguments, and an environment in the form of os.Environ.
// As in etcd, the last of a repeated flag wins, an empty variable counts as unset, and a
// setting may not come from both a flag and a variable. Every error is one line.
func Parse(args, environ []string) (*Config, error) {
	c := &Config{given: map[string]bool{}}
	p := parser{config: c, settings: map[string]setting{}}
	for _, section := range settings(c) {
		for _, s := range section.settings {
			if err := s.value.set(s.fallback); err != nil {
				panic(fmt.Sprintf("config: the default of --%s: %v", s.name, err))
			}
			p.settings[s.name] = s
		}
	}
	if err := p.readFlags(args); err != nil {
		return nil, err
	}
	if err := p.readVariables(environ); err != nil {
		return nil, err
	}
	c.complete()
	if err := c.check(); err != nil {
		return nil, err
	}
	return c, nil
}

type parser struct {
	config   *Config
	settings map[string]setting
}

func (p parser) readFlags(args []string) error {
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		if arg == "--" && len(args) == 0 {
			break
		}
		name, text, hasText := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(arg, "-"), "-"), "=")
		s, supported := p.settings[name]
		switch {
		case !strings.HasPrefix(arg, "-") || name == "":
			return fmt.Errorf("%q is neither a flag nor a command; see --help", arg)
		case name == "help" || name == "h":
			return ErrHelp
		case name == "version":
			return ErrVersion
		case isUnsupported(name):
			return fmt.Errorf("etcd's flag --%s is not supported yet", name)
		case !supported:
			return fmt.Errorf("unknown flag %q; see --help", "--"+name)
		case !hasText && s.value.form == booleanForm:
			text = "true"
		case !hasText && len(args) == 0:
			return fmt.Errorf("--%s needs a value", name)
		case !hasText:
			text, args = args[0], args[1:]
		}
		if err := p.set(s, "--"+name, text); err != nil {
			return err
		}
	}
	return nil
}

func (p parser) readVariables(environ []string) error {
	for _, entry := range environ {
		variable, text, _ := strings.Cut(entry, "=")
		suffix, ours := strings.CutPrefix(variable, variablePrefix)
		// An environment file with CRLF line ends leaves the CR in each value.
		if text = strings.TrimSuffix(text, "\r"); !ours || text == "" {
			continue
		}
		name := strings.ToLower(strings.ReplaceAll(suffix, "_", "-"))
		s, supported := p.settings[name]
		switch {
		case isUnsupported(name):
			return fmt.Errorf("etcd's variable %s is not supported yet", variable)
		case !supported:
			p.config.Warnings = append(p.config.Warnings, fmt.Sprintf("ignoring the unknown variable %q", variable))
		case p.config.Given(name):
			return fmt.Errorf("both --%s and %s are set; remove one", name, variable)
		default:
			if err := p.set(s, variable, text); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p parser) set(s setting, source, text string) error {
	if err := s.value.set(text); err != nil {
		return fmt.Errorf("invalid %s %q: %w", source, text, err)
	}
	p.config.given[s.name] = true
	return nil
}

// isUnsupported also knows the spellings of etcd 3.5 and 3.6.
func isUnsupported(name string) bool {
	return slices.Contains(unsupported, name) || strings.HasPrefix(name, "experimental-")
}
