package status

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/quorate-db/quorate/proto/statuspb"
)

const none = "-"

func writeTable(w io.Writer, d *statuspb.Description) error {
	t := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(t, "cluster\t%s, as %s sees it\n", plain(d.Cluster), label(d, d.Self))
	if d.Takeover != nil {
		return writeTakeover(t, d)
	}
	fmt.Fprintf(t, "epoch\t%d\n", d.Epoch)
	fmt.Fprintf(t, "level\t%d%s\n", max(d.Level, 1), heldBack(d))
	fmt.Fprintf(t, "ballot\t%s\n", plain(d.Ballot))
	fmt.Fprintf(t, "leader\t%s\n", label(d, d.Leader))
	fmt.Fprintf(t, "slots\tfloor %d, decided %d, proposed %d\n\n", d.Floor, d.Decided, d.Proposed)

	fmt.Fprintln(t, "NAME\tID\tROLE\tVOTED\tAPPLIED\tLAST HEARD\tPEER URLS\tRELEASE")
	for _, m := range d.Members {
		fmt.Fprintf(t, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n",
			plain(m.Name), plain(m.Id), role(d, m), slot(m.Voted), slot(m.Applied), lastHeard(d, m), plain(strings.Join(m.PeerUrls, ",")), release(m))
	}
	for _, m := range d.Members {
		if m.RepairedInEpoch != 0 {
			fmt.Fprintf(t, "\n%s lost its past, and came back in epoch %d.\n", label(d, m.Id), m.RepairedInEpoch)
		}
	}
	for _, r := range d.Repairs {
		fmt.Fprintf(t, "\n%s repaired a %s, found at %s: %s\n", label(d, r.Member), strings.ReplaceAll(plain(r.Kind), "-", " "), plain(r.Time), plain(r.Cause))
	}
	if d.RepairWaitsFor != "" {
		fmt.Fprintf(t, "\nThis member has lost its past, and serves nothing until the cluster takes it back: %s\n", plain(d.RepairWaitsFor))
	}
	if d.Stall != nil {
		fmt.Fprintf(t, "\nNothing is being decided: %s\n", explain(d))
	}
	return t.Flush()
}

func writeTakeover(t *tabwriter.Writer, d *statuspb.Description) error {
	clients := "wait"
	if d.Takeover.Passing {
		clients = "are passed to etcd"
	}
	fmt.Fprintf(t, "takeover\t%s\nwaits for\t%s\nclients\t%s\n\n", plain(d.Takeover.Step), plain(d.Takeover.WaitsFor), clients)
	fmt.Fprintln(t, "NAME\tID\tROLE\tSTEP\tPEER URLS")
	for _, m := range d.Members {
		fmt.Fprintf(t, "%s\t%s\t%s\t%s\t%s\n", plain(m.Name), plain(m.Id), role(d, m), plain(m.Step), plain(strings.Join(m.PeerUrls, ",")))
	}
	return t.Flush()
}

// heldBack names the members that keep the cluster from a level which others support.
func heldBack(d *statuspb.Description) string {
	var behind []string
	for _, m := range d.Members {
		if m.Level <= d.Level {
			behind = append(behind, label(d, m.Id))
		}
	}
	if len(behind) == 0 || len(behind) == len(d.Members) {
		return ""
	}
	return ", until a newer release has run on " + strings.Join(behind, ", ")
}

func release(m *statuspb.Member) string {
	if m.Level == 0 {
		return none
	}
	return fmt.Sprintf("%s (level %d)", plain(cmp.Or(m.Release, "0.1")), m.Level)
}

func explain(d *statuspb.Description) string {
	what := "the election of a leader"
	if d.Stall.Slot != 0 {
		what = fmt.Sprint("slot ", d.Stall.Slot)
	}
	if len(d.Stall.Missing) == 0 {
		return what + " is under way, and no vote is missing."
	}
	var missing []string
	for _, id := range d.Stall.Missing {
		missing = append(missing, label(d, id))
	}
	slices.Sort(missing)
	return fmt.Sprintf("%s takes a quorum of %d. Votes are missing from %s.", what, d.Stall.Quorum, strings.Join(missing, ", "))
}

func label(d *statuspb.Description, id string) string {
	for _, m := range d.Members {
		if m.Id == id && m.Name != "" {
			return fmt.Sprintf("%s (%s)", plain(m.Name), plain(id))
		}
	}
	return plain(id)
}

func role(d *statuspb.Description, m *statuspb.Member) string {
	switch {
	case m.Id == d.Leader:
		return "leader"
	case m.Learner:
		return "learner"
	default:
		return "voter"
	}
}

func slot(s uint64) string {
	if s == 0 {
		return none
	}
	return strconv.FormatUint(s, 10)
}

func lastHeard(d *statuspb.Description, m *statuspb.Member) string {
	ago := fmt.Sprint(time.Duration(m.GetLastHeardMs())*time.Millisecond, " ago")
	switch {
	case m.Id == d.Self:
		return "self"
	case m.LastHeardMs == nil:
		return "never"
	case !m.Connected:
		return ago + ", lost"
	case m.Via != "":
		return ago + ", via " + plain(m.Via)
	default:
		return ago
	}
}

// plain quotes a text that would break the table or drive the terminal.
func plain(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return cmp.Or(text, none)
}
