package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// gate is one of etcd's feature gates.
type gate struct {
	name string
	// A beta gate is on by default, and an alpha gate off.
	beta bool
	// field is nil for a gate that is idle.
	field *bool
	// oldFlag is the flag that set it in etcd 3.5, if there was one.
	oldFlag string
	help    string
}

const allAlpha, allBeta = "AllAlpha", "AllBeta"

func gates(c *Config) []gate {
	const checkpoints = "The age of leases always reaches the log."
	return []gate{
		{"InitialCorruptCheck", false, &c.InitialCorruptCheck, "experimental-initial-corrupt-check",
			"Compare this member's hash with its peers' before it serves."},
		{"CompactHashCheck", false, &c.CompactHashCheck, "experimental-compact-hash-check-enabled",
			"The leader compares the members' hashes after each compaction."},
		{"SetMemberLocalAddr", false, &c.DialFromAdvertised, "experimental-set-member-localaddr",
			"Connect to peers from the first address of --initial-advertise-peer-urls that is not a loopback."},
		{"LeaseCheckpoint", false, nil, "experimental-enable-lease-checkpoint", checkpoints},
		{"LeaseCheckpointPersist", false, nil, "experimental-enable-lease-checkpoint-persist", checkpoints},
		{"StopGRPCServiceOnDefrag", false, nil, "experimental-stop-grpc-service-on-defrag",
			"Defragmentation blocks no request."},
		{"PriorityRequest", false, nil, "",
			"No request is turned away because applying lags."},
		{"FastLeaseKeepAlive", true, nil, "",
			"A keepalive is answered once its renewal is decided."},
		{"TxnModeWriteWithSharedBuffer", true, nil, "experimental-txn-mode-write-with-shared-buffer",
			"Transactions copy no buffer."},
	}
}

// gateList adds to the gates that were set before, as in etcd.
func gateList(c *Config) value {
	return value{form: "GATE=true|false,...", set: func(list string) error {
		for _, pair := range splitList(list) {
			name, text, _ := strings.Cut(pair, "=")
			name = strings.TrimSpace(name)
			known := func(g gate) bool { return g.name == name }
			if name != allAlpha && name != allBeta && !slices.ContainsFunc(gates(c), known) {
				return fmt.Errorf("unknown feature gate %q", name)
			}
			if err := gateSwitch(c, name).set(strings.TrimSpace(text)); err != nil {
				return fmt.Errorf("%s %w", name, err)
			}
		}
		return nil
	}}
}

func gateSwitch(c *Config, name string) value {
	return value{form: booleanForm, set: func(text string) (err error) {
		c.gates[name], err = parseBoolean(text)
		return err
	}}
}

// openGates lets a gate that is named outrank AllAlpha and AllBeta.
func (c *Config) openGates() {
	for _, g := range gates(c) {
		all := allAlpha
		if g.beta {
			all = allBeta
		}
		states := map[string]bool{all: g.beta}
		maps.Copy(states, c.gates)
		on, named := c.gates[g.name]
		switch {
		case g.field == nil && named:
			c.warn("the feature gate %s has no effect. %s", g.name, g.help)
		case g.field != nil:
			*g.field = on || !named && states[all]
		}
	}
}
