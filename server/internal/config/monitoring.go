package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap/zapcore"
)

// Monitoring is the settings of metrics and of the log.
type Monitoring struct {
	ListenMetricsURLs URLs
	ExtensiveMetrics  bool
	Pprof             bool

	LogLevel   zapcore.Level
	LogConsole bool
	LogOutputs []string
	RotateLog  bool
	Rotation   Rotation

	// A zero duration means the default.
	SlowRequest, SlowApply time.Duration
}

// Rotation says when a log file is replaced, and how many old ones are kept.
type Rotation struct {
	MaxSize    int  `json:"maxsize"` // in MiB
	MaxAge     int  `json:"maxage"`  // in days
	MaxBackups int  `json:"maxbackups"`
	LocalTime  bool `json:"localtime"`
	Compress   bool `json:"compress"`
}

// The outputs of the log that are not files.
const (
	LogDefault = "default"
	LogStderr  = "stderr"
	LogStdout  = "stdout"
	LogJournal = "systemd/journal"
)

func monitoringSettings(m *Monitoring) section {
	return section{"Monitoring", []setting{
		{"listen-metrics-urls", optionalURLs(&m.ListenMetricsURLs), "",
			"More places to serve /metrics, /health, /livez and /readyz, and nothing else."},
		{"metrics", either(&m.ExtensiveMetrics, "basic", "extensive"), "basic",
			"With extensive, each gRPC method has a histogram of its durations."},
		{"enable-pprof", boolean(&m.Pprof), "false",
			"Serve Go's profiles under /debug/pprof/ to clients."},
		{"logger", parsed(new(string), "zap", parseLogger), "zap",
			"The only logger."},
		{"log-level", logLevel(&m.LogLevel), "info",
			"The least severe level to log: debug, info, warn, error, panic or fatal."},
		{"log-format", either(&m.LogConsole, "json", "console"), "json",
			"Whether a line is JSON, or columns for people."},
		{"log-outputs", list(&m.LogOutputs), LogDefault,
			"Any of stderr, stdout, systemd/journal and paths of files. The default is stderr."},
		{"enable-log-rotation", boolean(&m.RotateLog), "false",
			"Rotate the one file among --log-outputs."},
		{"log-rotation-config-json", parsed(&m.Rotation, "JSON", parseRotation), `{"maxsize": 100}`,
			"An object of maxsize (MiB), maxage (days), maxbackups, localtime and compress. An age or count of 0 keeps all."},
		{"warning-unary-request-duration", duration(&m.SlowRequest), "300ms",
			"A request that takes longer is logged."},
		{"warning-apply-duration", duration(&m.SlowApply), "100ms",
			"A batch that takes longer to apply is logged."},
	}}
}

func parseLogger(s string) (string, error) {
	if s != "zap" {
		return "", errors.New("must be zap")
	}
	return s, nil
}

func parseRotation(s string) (r Rotation, err error) {
	decoder := json.NewDecoder(strings.NewReader(s))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&r); err != nil {
		return r, err
	}
	if decoder.More() || min(r.MaxSize, r.MaxAge, r.MaxBackups) < 0 {
		return r, errors.New("must be one object, with no number below 0")
	}
	return r, nil
}

// LogFiles returns those of the outputs that are files.
func (m *Monitoring) LogFiles() []string {
	return slices.DeleteFunc(slices.Clone(m.LogOutputs), func(output string) bool {
		return slices.Contains([]string{LogDefault, LogStderr, LogStdout, LogJournal}, output)
	})
}

func (m *Monitoring) checkLog() error {
	if len(m.LogOutputs) == 0 {
		m.LogOutputs = []string{LogDefault}
	}
	m.LogOutputs = slices.Compact(slices.Sorted(slices.Values(m.LogOutputs)))
	m.SlowRequest = cmp.Or(m.SlowRequest, 300*time.Millisecond)
	m.SlowApply = cmp.Or(m.SlowApply, 100*time.Millisecond)
	switch {
	case len(m.LogOutputs) > 1 && slices.Contains(m.LogOutputs, LogDefault):
		return errors.New("--log-outputs cannot have default beside others: name stderr")
	case m.RotateLog && len(m.LogFiles()) != 1:
		return errors.New("--enable-log-rotation needs exactly one file among --log-outputs")
	}
	return nil
}
