package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Parse returns these when the arguments ask for a text instead of a member.
var (
	ErrHelp    = errors.New("help was asked for")
	ErrVersion = errors.New("the version was asked for")
)

const (
	variablePrefix = "ETCD_"
	// oldPrefix is how etcd 3.5 and 3.6 began the names of their newer settings.
	oldPrefix = "experimental-"
	fileFlag  = "config-file"
)

// Parse reads command-line arguments, and an environment in the form of os.Environ.
// As in etcd, the last of a repeated flag wins, an empty variable counts as unset, a setting
// may not come from both a flag and a variable, and a configuration file replaces them all.
func Parse(args, environ []string) (*Config, error) {
	p := newParser()
	if err := p.readFlags(args); err != nil {
		return nil, err
	}
	variables := ourVariables(environ)
	c := p.config
	var err error
	if path := cmp.Or(c.file, variables[variableOf(fileFlag)]); path != "" {
		c, err = p.replaceByFile(path, variables)
	} else if err = p.readVariables(variables); err == nil && c.Given("listen-client-urls") && !c.Given("advertise-client-urls") {
		err = errors.New("--advertise-client-urls is required when --listen-client-urls is set explicitly")
	}
	if err != nil {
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

func newParser() parser {
	c := &Config{given: map[string]bool{}, gates: map[string]bool{}}
	p := parser{config: c, settings: map[string]setting{}}
	for _, section := range settings(c) {
		for _, s := range section.settings {
			p.settings[s.name] = s
			if s.fallback == "" {
				continue
			}
			if err := s.value.set(s.fallback); err != nil {
				panic(fmt.Sprintf("config: the default of --%s: %v", s.name, err))
			}
		}
	}
	for _, g := range gates(c) {
		if g.oldFlag != "" {
			p.settings[g.oldFlag] = setting{g.oldFlag, gateSwitch(c, g.name), "", g.help}
		}
	}
	return p
}

// find also knows a setting by its old name.
func (p parser) find(name string) (setting, bool) {
	if s, known := p.settings[name]; known {
		return s, true
	}
	s, known := p.settings[strings.TrimPrefix(name, oldPrefix)]
	return s, known
}

func (p parser) readFlags(args []string) error {
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		if arg == "--" && len(args) == 0 {
			break
		}
		name, text, hasText := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(arg, "-"), "-"), "=")
		s, known := p.find(name)
		switch {
		case arg == "gateway" || arg == "grpc-proxy":
			return fmt.Errorf("etcd's command %s is not supported; etcd's own can stand in front of quorate", arg)
		case !strings.HasPrefix(arg, "-") || name == "":
			return fmt.Errorf("%q is neither a flag nor a command; see --help", arg)
		case name == "help" || name == "h":
			return ErrHelp
		case name == "version":
			return ErrVersion
		case !known:
			return fmt.Errorf("unknown flag %q%s", "--"+name, cmp.Or(suggest(name, maps.Keys(p.settings)), "; see --help"))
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

func variableOf(name string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

func nameOf(variable string) string {
	return strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(variable, variablePrefix), "_", "-"))
}

func ourVariables(environ []string) map[string]string {
	variables := map[string]string{}
	for _, entry := range environ {
		variable, text, _ := strings.Cut(entry, "=")
		// An environment file with CRLF line ends leaves the CR in each value.
		if text = strings.TrimSuffix(text, "\r"); text != "" && strings.HasPrefix(variable, variablePrefix) {
			variables[variable] = text
		}
	}
	return variables
}

func (p parser) readVariables(variables map[string]string) error {
	flags := maps.Clone(p.config.given)
	for _, variable := range slices.Sorted(maps.Keys(variables)) {
		s, known := p.find(nameOf(variable))
		switch {
		case !known:
			p.config.warn("ignoring the unknown variable %q", variable)
		case flags[s.name]:
			return fmt.Errorf("both --%s and %s are set; remove one", s.name, variable)
		case p.config.Given(s.name):
			return fmt.Errorf("both %s and %s are set; remove one", variableOf(s.name), variableOf(oldPrefix+s.name))
		default:
			if err := p.set(s, variable, variables[variable]); err != nil {
				return err
			}
		}
	}
	return nil
}

// replaceByFile returns the settings of a file, with a warning that names what it displaced.
func (p parser) replaceByFile(path string, variables map[string]string) (*Config, error) {
	fresh := newParser()
	if err := fresh.readFile(path); err != nil {
		return nil, fmt.Errorf("--%s %q: %w", fileFlag, path, err)
	}
	var displaced []string
	for name := range p.config.given {
		if name != fileFlag {
			displaced = append(displaced, "--"+name)
		}
	}
	for variable := range variables {
		if s, known := p.find(nameOf(variable)); known && s.name != fileFlag {
			displaced = append(displaced, variable)
		}
	}
	if slices.Sort(displaced); len(displaced) > 0 {
		fresh.config.warn("--%s replaces all flags and variables: ignoring %s", fileFlag, strings.Join(displaced, ", "))
	}
	return fresh.config, nil
}

// set repeats no value but an invalid one, since a value may be a secret.
func (p parser) set(s setting, source, text string) error {
	switch err := s.value.set(text); {
	case errors.Is(err, errLacking):
		return fmt.Errorf("%s is not supported. %s", source, s.help)
	case err != nil:
		return fmt.Errorf("invalid %s %q: %w", source, text, err)
	case s.value.class == idles && !p.config.Given(s.name):
		p.config.warn("%s has no effect. %s", source, s.help)
	}
	p.config.given[s.name] = true
	return nil
}
