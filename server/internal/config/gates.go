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
			"The leader renews a steady lease without the log."},
		{"TxnModeWriteWithSharedBuffer", true, nil, "experimental-txn-mode-write-with-shared-buffer",
			"Transactions copy no buffer."},
	}
}

// gateList adds to the gates that were set before, as in etcd.
func gateList(c *Config) value {
	return value{form: "GATE=true|false,...", set: func(list string) error {
		names := []string{allAlpha, allBeta}
		for _, g := range gates(c) {
			names = append(names, g.name)
		}
		for _, pair := range splitList(list) {
			name, text, _ := strings.Cut(pair, "=")
			name = strings.TrimSpace(name)
			if !slices.Contains(names, name) {
				return fmt.Errorf("unknown feature gate %q%s", name, suggest(name, slices.Values(names)))
			}
			if err := gateSwitch(c.gates, name).set(strings.TrimSpace(text)); err != nil {
				return fmt.Errorf("%s %w", name, err)
			}
		}
		return nil
	}}
}

func gateSwitch(states map[string]bool, name string) value {
	return value{form: booleanForm, set: func(text string) error {
		on, err := parseBoolean(text)
		if err == nil {
			states[name] = on
		}
		return err
	}}
}

// openGates lets a gate that is named outrank its older flag, and that AllAlpha and AllBeta.
func (c *Config) openGates() {
	for name, on := range c.olderGates {
		if _, named := c.gates[name]; !named {
			c.gates[name] = on
		}
	}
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
