package config

import "strconv"

const (
	defaultName      = "default"
	defaultClientURL = "http://localhost:2379"
	defaultPeerURL   = "http://localhost:2380"
)

// maxRequestBytes leaves room for a request's envelope in the largest command that the log takes.
const maxRequestBytes = 63 << 20

const defaultRequestBytes = 1536 << 10

// setting is one flag, and the ETCD_* variable and the key of the same name.
type setting struct {
	name     string
	value    value
	fallback string // the default, as a user would write it
	help     string
}

// section is a group of settings under one heading of the help text.
type section struct {
	title    string
	settings []setting
}

// settings returns every setting, bound to its field of c.
func settings(c *Config) []section {
	return []section{
		{"Member", []setting{
			{"name", text(&c.Name), defaultName,
				"This member's name."},
			{"data-dir", text(&c.DataDir), "",
				"The folder for this member's data. If empty, NAME.etcd."},
			{"wal-dir", text(&c.WALDir), "",
				"The folder for the journal, such as one on a faster disk. If empty, it is in the data folder."},
			{"listen-client-urls", listenURLs(&c.ListenClientURLs), defaultClientURL,
				"Where to listen for clients, gRPC and HTTP alike."},
			{"advertise-client-urls", advertisedURLs(&c.AdvertiseClientURLs), defaultClientURL,
				"Where clients are told to find this member. Required with --listen-client-urls."},
			{"listen-peer-urls", listenURLs(&c.ListenPeerURLs), defaultPeerURL,
				"Where to listen for the other members."},
			{fileFlag, text(new(string)), "",
				"A file of YAML to read in place of all other flags and variables."},
			{gatesFlag, gateList(c), "",
				"Features to turn on or off."},
		}},
		firstStartSettings(c),
		{"Consensus", []setting{
			{"heartbeat-interval", milliseconds(&c.Heartbeat, 10_000), "100",
				"The time between a leader's heartbeats."},
			{"election-timeout", milliseconds(&c.ElectionTimeout, 50_000), "1000",
				"How long a silent leader is waited for. At least 5 heartbeat intervals. If it is not given, that wait follows the delays that the member sees, from 4 heartbeats to 2 s."},
			{"read-mode", either(&c.QuorumReads, "lease", "quorum"), "lease",
				"How linearizable reads are confirmed: by the leader's lease, or by a round that trusts no clock."},
		}},
		{"Limits", []setting{
			{"max-request-bytes", number(&c.MaxRequestBytes, 0, maxRequestBytes), strconv.Itoa(defaultRequestBytes),
				"The size of the largest write. More than 63 MiB means 63 MiB, and 0 the default."},
			{"max-txn-ops", number(&c.MaxTxnOps, 0, 1<<31-1), "128",
				"The most compares, or operations in one branch, of a transaction."},
			{"answer-memory-bytes", number(&c.AnswerBytes, 1<<20, 1<<50), "536870912",
				"The memory that large answers share. Others wait their turn, and one may take 8 times as much."},
			{"max-open-calls", number(&c.MaxCalls, 1, 1<<31-1), "250000",
				"The most calls and streams that all clients together may have open."},
			{"max-watches", number(&c.MaxWatches, 1, 1<<31-1), "4000000",
				"The most watches that all clients together may have."},
			{"max-client-connections", number(&c.MaxConnections, 1, 1<<31-1), "100000",
				"The most connections of clients. The limit of open files may lower it."},
		}},
		tlsSettings(&c.Security),
		servingSettings(&c.Serving),
		watchSettings(&c.Watching),
		authSettings(&c.Auth),
		operationSettings(&c.Operations),
		monitoringSettings(&c.Monitoring),
		idleSettings(),
	}
}
