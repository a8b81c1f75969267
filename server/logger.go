package server

import (
	"os"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/quorate-db/quorate/server/internal/config"
)

// newLogger writes JSON lines to standard error, with etcd's keys.
func newLogger(cfg *config.Config) *zap.Logger {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime = zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000000Z0700")
	format.EncodeDuration = zapcore.StringDurationEncoder
	core := zapcore.NewCore(zapcore.NewJSONEncoder(format), zapcore.Lock(os.Stderr), cfg.LogLevel)
	// Past 100 lines of one message in a second, only every 100th is written.
	core = zapcore.NewSamplerWithOptions(core, time.Second, 100, 100)
	return zap.New(core, zap.AddCaller(), zap.Fields(zap.String("name", cfg.Name)))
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
