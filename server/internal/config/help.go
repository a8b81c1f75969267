package config

import (
	"fmt"
	"strings"
)

// Help describes every supported setting.
func Help() string {
	var b strings.Builder
	for _, section := range settings(&Config{}) {
		fmt.Fprintf(&b, "%s:\n", section.title)
		for _, s := range section.settings {
			fmt.Fprintf(&b, "  --%s %s", s.name, s.value.form)
			if s.fallback != "" {
				fmt.Fprintf(&b, " (default %s)", s.fallback)
			}
			fmt.Fprintf(&b, "\n      %s\n", s.help)
		}
		b.WriteString("\n")
	}
	b.WriteString("Each flag is also a variable: --data-dir is ETCD_DATA_DIR.\n")
	b.WriteString("etcd's other flags and variables are refused by name.\n")
	return b.String()
}
