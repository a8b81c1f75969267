package config

import "time"

// Watching is the settings of watches and of the JSON gateway.
type Watching struct {
	WatchProgressInterval time.Duration
	Gateway               bool
}

func watchSettings(w *Watching) section {
	return section{"Watches and JSON", []setting{
		{"watch-progress-notify-interval", duration(&w.WatchProgressInterval), "10m",
			"How often a quiet watch that asked for it is told the revision. Less than 100ms means 100ms, and 0 the default."},
		{"enable-grpc-gateway", boolean(&w.Gateway), "true",
			"Whether to serve the API as JSON under /v3/."},
	}}
}
