package config

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestEverySettingKeepsToItsClass(t *testing.T) {
	samples := map[string]string{booleanForm: "true", textForm: "s3cret", listForm: "s3cret", numberForm: "7", durationForm: "7s"}
	seen := map[string]bool{}
	for _, section := range settings(&Config{}) {
		for _, s := range section.settings {
			if seen[s.name] {
				t.Errorf("--%s is in the table twice", s.name)
			}
			if seen[s.name] = true; s.value.class == works {
				continue
			}
			text := samples[s.value.form]
			for source, input := range map[string][2][]string{
				"--" + s.name:      {{"--" + s.name + "=" + text}, nil},
				variableOf(s.name): {nil, {variableOf(s.name) + "=" + text}},
				s.name:             {{"--config-file", fileWith(t, s.name+": "+text)}, nil},
			} {
				c, err := Parse(input[0], input[1])
				said, want := "", source+" has no effect"
				if s.value.class == lacks && err != nil {
					said, want = err.Error(), source+" is not supported"
				} else if s.value.class == idles && err == nil && len(c.Warnings) == 1 {
					said = c.Warnings[0]
				}
				if !strings.Contains(said, want) || strings.Contains(said, "s3cret") {
					t.Errorf("%s: got %q, %v", source, said, err)
				}
			}
		}
	}
	for key, name := range fileKeys {
		if !seen[name] && key != clientCNKey {
			t.Errorf("the key %s leads to no flag", key)
		}
	}
}

func TestWhatIsLackingMayBeTurnedOff(t *testing.T) {
	if c := mustParse(t, "--wal-dir= --enable-v2=false --proxy off --enable-distributed-tracing=0"); len(c.Warnings) != 0 {
		t.Error(c.Warnings)
	}
}

func TestGatesAndOldNames(t *testing.T) {
	for args, want := range map[string][]bool{
		"": {false, false},
		"--feature-gates InitialCorruptCheck=true --feature-gates CompactHashCheck=true": {true, true},
		"--feature-gates CompactHashCheck=false,AllAlpha=true":                           {true, false},
		"--feature-gates AllBeta=true":                                                   {false, false},
		"--experimental-initial-corrupt-check":                                           {true, false},
		"--experimental-compact-hash-check-enabled=true":                                 {false, true},
	} {
		if c := mustParse(t, args); !slices.Equal([]bool{c.InitialCorruptCheck, c.CompactHashCheck}, want) {
			t.Errorf("%s: got %+v", args, c.Operations)
		}
	}
	c := mustParse(t, "--experimental-max-learners 3 --experimental-enable-lease-checkpoint", "ETCD_EXPERIMENTAL_CORRUPT_CHECK_TIME=1h")
	if c.MaxLearners != 3 || c.CorruptCheckTime != time.Hour || len(c.Warnings) != 1 {
		t.Errorf("got %+v", c)
	}
}

func TestTLSThatDoesNotCoverAPortIsWarnedOf(t *testing.T) {
	c := mustParse(t, "--client-cert-auth --peer-auto-tls")
	if len(c.Warnings) != 2 || !strings.Contains(c.Warnings[0], "http://localhost:2379 has no TLS") {
		t.Error(c.Warnings)
	}
}
