package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/quorate-db/quorate/server/internal/textfile"
)

const maxFileBytes = 1 << 20

// fileKeys gives the flag of each key that is not simply its flag's name. A dot leads into a section.
var fileKeys = map[string]string{
	"client-transport-security.cert-file":        "cert-file",
	"client-transport-security.key-file":         "key-file",
	"client-transport-security.client-cert-file": "client-cert-file",
	"client-transport-security.client-key-file":  "client-key-file",
	"client-transport-security.client-cert-auth": "client-cert-auth",
	"client-transport-security.trusted-ca-file":  "trusted-ca-file",
	"client-transport-security.auto-tls":         "auto-tls",
	"client-transport-security.allowed-hostname": "client-cert-allowed-hostname",
	"client-transport-security.allowed-cn":       clientCNKey,

	"peer-transport-security.cert-file":                    "peer-cert-file",
	"peer-transport-security.key-file":                     "peer-key-file",
	"peer-transport-security.client-cert-file":             "peer-client-cert-file",
	"peer-transport-security.client-key-file":              "peer-client-key-file",
	"peer-transport-security.client-cert-auth":             "peer-client-cert-auth",
	"peer-transport-security.trusted-ca-file":              "peer-trusted-ca-file",
	"peer-transport-security.auto-tls":                     "peer-auto-tls",
	"peer-transport-security.allowed-hostname":             "peer-cert-allowed-hostname",
	"peer-transport-security.allowed-cn":                   "peer-cert-allowed-cn",
	"peer-transport-security.skip-client-san-verification": "peer-skip-client-san-verification",

	"socket-options.reuse-port":    "socket-reuse-port",
	"socket-options.reuse-address": "socket-reuse-address",

	"discovery-config.token":                 "discovery-token",
	"discovery-config.discovery-token":       "discovery-token",
	"discovery-config.endpoints":             "discovery-endpoints",
	"experimental-snapshot-catch-up-entries": "snapshot-catchup-entries",
}

// clientCNKey is the one setting that etcd has in its file alone.
const clientCNKey = "client-transport-security.allowed-cn"

// readFile reads YAML, or JSON, in which an empty value counts as unset.
func (p parser) readFile(path string) error {
	data, err := textfile.Read(path, maxFileBytes)
	if err != nil {
		return err
	}
	content, err := textfile.Decode(data)
	if err != nil {
		return err
	}
	for i, line := range strings.Split(content, "\n") {
		if !utf8.ValidString(line) {
			return fmt.Errorf("line %d is neither UTF-8 nor UTF-16; save the file as UTF-8", i+1)
		}
	}
	p.settings[clientCNKey] = setting{clientCNKey, list(&p.config.ClientTLS.AllowedCNs), "", ""}
	delete(p.settings, fileFlag)

	decoder := yaml.NewDecoder(strings.NewReader(content))
	for seen := false; ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			if !seen {
				p.config.warn("--%s %q is empty: using the defaults", fileFlag, path)
			}
			return nil
		} else if err != nil {
			return syntaxError(err, content)
		}
		root := document.Content[0]
		if isUnset(root) {
			continue
		}
		if seen {
			return fmt.Errorf("line %d: a second document begins", root.Line)
		}
		seen = true
		if err := p.readSection(root, ""); err != nil {
			return err
		}
	}
}

// syntaxError points at what an editor does not show.
func syntaxError(err error, content string) error {
	message := "it is not YAML: " + strings.TrimPrefix(err.Error(), "yaml: ")
	if at := strings.IndexAny(content, "\t\u00a0"); at >= 0 {
		message += fmt.Sprintf("; line %d has a tab or a no-break space", 1+strings.Count(content[:at], "\n"))
	}
	return errors.New(message)
}

func (p parser) readSection(section *yaml.Node, prefix string) error {
	if section.Kind != yaml.MappingNode {
		return fmt.Errorf("line %d: expected lines of the form key: value", section.Line)
	}
	for pair := range slices.Chunk(section.Content, 2) {
		// etcd's decoder takes a key in any case.
		key, node := prefix+strings.ToLower(pair[0].Value), resolved(pair[1])
		var err error
		if !isSection(key) {
			if err = p.readKey(key, node); err != nil {
				err = fmt.Errorf("line %d: %w", pair[0].Line, err)
			}
		} else if !isUnset(node) {
			err = p.readSection(node, key+".")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func isSection(key string) bool {
	for known := range fileKeys {
		if strings.HasPrefix(known, key+".") {
			return true
		}
	}
	return false
}

func (p parser) readKey(key string, node *yaml.Node) error {
	s, known := p.find(cmp.Or(fileKeys[key], key))
	if !known {
		keys := slices.Collect(maps.Keys(p.settings))
		for nested := range fileKeys {
			section, _, _ := strings.Cut(nested, ".")
			keys = append(keys, nested, section)
		}
		return fmt.Errorf("unknown key %q%s", key, suggest(key, slices.Values(keys)))
	}
	if isUnset(node) {
		return nil
	}
	if p.config.Given(s.name) {
		return fmt.Errorf("%s is set twice", key)
	}
	text, err := flagText(node, s.value.form)
	if err != nil {
		return fmt.Errorf("%s %w", key, err)
	}
	if s.name == "self-signed-cert-validity" && text == "0" {
		return nil // In a file, etcd takes this for the default.
	}
	return p.set(s, key, text)
}

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isUnset(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && (node.Value == "" || node.ShortTag() == "!!null")
}

// flagText writes a value as it would be on the command line.
func flagText(node *yaml.Node, form string) (string, error) {
	switch node.Kind {
	case yaml.ScalarNode:
		return scalarText(node, form), nil
	case yaml.SequenceNode:
		if len(node.Content) > 0 && !strings.HasSuffix(form, ",...") {
			return "", errors.New("must be one value, not a list")
		}
		items := make([]string, len(node.Content))
		size := 0
		for i, item := range node.Content {
			item = resolved(item)
			if size += len(item.Value); item.Kind != yaml.ScalarNode || size > maxFileBytes {
				return "", fmt.Errorf("must be a list of plain values, of at most %d bytes", maxFileBytes)
			}
			items[i] = item.Value
		}
		return strings.Join(items, ","), nil
	default:
		return "", errors.New("must be a value, not a section")
	}
}

func scalarText(node *yaml.Node, form string) string {
	var (
		on     bool
		amount float64
	)
	text := node.Value
	switch form {
	case booleanForm:
		// This takes yes, no, on and off too.
		if node.Decode(&on) == nil {
			return strconv.FormatBool(on)
		}
	case numberForm, millisecondsForm, durationForm:
		if node.ShortTag() == "!!float" && node.Decode(&amount) == nil && amount == math.Trunc(amount) {
			text = strconv.FormatFloat(amount, 'f', 0, 64)
		}
		// A bare number is nanoseconds.
		if n, err := strconv.ParseInt(text, 0, 64); err == nil && form == durationForm {
			return fmt.Sprintf("%dns", n)
		}
	}
	return text
}
