package server

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"gopkg.in/natefinch/lumberjack.v2"

	"github.com/quorate-db/quorate/server/internal/config"
)

// openLog sets up a log with etcd's keys, on each of --log-outputs.
func (m *member) openLog() error {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime = zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000000Z0700")
	format.EncodeDuration = zapcore.StringDurationEncoder
	encoder := zapcore.NewJSONEncoder(format)
	if m.cfg.LogConsole {
		encoder = zapcore.NewConsoleEncoder(format)
	}
	var cores []zapcore.Core
	for _, output := range m.cfg.LogOutputs {
		core, err := m.logCore(output, encoder)
		if err != nil {
			return fmt.Errorf("cannot log to %q (--log-outputs): %w", output, err)
		}
		cores = append(cores, core)
	}
	// Past 100 lines of one message in a second, only every 100th is written.
	core := zapcore.NewSamplerWithOptions(zapcore.NewTee(cores...), time.Second, 100, 100)
	m.log = zap.New(core, zap.AddCaller(), zap.Fields(zap.String("name", m.cfg.Name)))
	return nil
}

func (m *member) logCore(output string, encoder zapcore.Encoder) (zapcore.Core, error) {
	var sink io.Writer
	switch output {
	case config.LogDefault, config.LogStderr:
		sink = os.Stderr
	case config.LogStdout:
		sink = os.Stdout
	case config.LogJournal:
		return journalCore(encoder, m.cfg.LogLevel)
	default:
		file, err := m.openLogFile(output)
		if err != nil {
			return nil, err
		}
		m.logFiles = append(m.logFiles, file)
		sink = file
	}
	return zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(sink)), m.cfg.LogLevel), nil
}

func (m *member) openLogFile(path string) (io.WriteCloser, error) {
	if !m.cfg.RotateLog {
		return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	}
	r := m.cfg.Rotation
	file := &lumberjack.Logger{
		Filename: path, MaxSize: r.MaxSize, MaxAge: r.MaxAge, MaxBackups: r.MaxBackups, LocalTime: r.LocalTime, Compress: r.Compress,
	}
	_, err := file.Write(nil) // This opens it.
	return file, err
}

// closeLog comes after the last line.
func (m *member) closeLog() {
	for _, file := range m.logFiles {
		file.Close()
	}
}

// journalCore gives each line the priority of its level.
func journalCore(encoder zapcore.Encoder, least zapcore.Level) (zapcore.Core, error) {
	if !journal.Enabled() {
		return nil, errors.New("systemd's journal is not running")
	}
	priorities := map[zapcore.Level]journal.Priority{
		zap.DebugLevel: journal.PriDebug, zap.InfoLevel: journal.PriInfo, zap.WarnLevel: journal.PriWarning, zap.ErrorLevel: journal.PriErr,
	}
	var cores []zapcore.Core
	for level, priority := range priorities {
		enabled := zap.LevelEnablerFunc(func(l zapcore.Level) bool { return l >= least && min(l, zap.ErrorLevel) == level })
		cores = append(cores, zapcore.NewCore(encoder, zapcore.AddSync(journalWriter(priority)), enabled))
	}
	return zapcore.NewTee(cores...), nil
}

type journalWriter journal.Priority

func (w journalWriter) Write(line []byte) (int, error) {
	return len(line), journal.Send(string(line), journal.Priority(w), map[string]string{"SYSLOG_IDENTIFIER": filepath.Base(os.Args[0])})
}

// storeLog passes on the store's lines. Its routine ones are of use only in a search for a fault.
func storeLog(log *zap.Logger) func(severe bool, line string) {
	return func(severe bool, line string) {
		level := zap.DebugLevel
		if severe {
			level = zap.ErrorLevel
		}
		log.Log(level, "store", zap.String("detail", line))
	}
}
