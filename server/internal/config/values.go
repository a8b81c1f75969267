package config

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap/zapcore"
)

// value is a setting's type, bound to the field that it fills.
type value struct {
	form  string // how the help text shows it
	set   func(text string) error
	class class
}

// The forms that the parser knows.
const (
	// booleanForm marks a flag that takes a value only after "=", and alone means true.
	booleanForm      = "[=true|false]"
	textForm         = "TEXT"
	listForm         = "TEXT,..."
	numberForm       = "N"
	millisecondsForm = "MILLISECONDS"
	durationForm     = "DURATION"
)

func parsed[T any](field *T, form string, parse func(string) (T, error)) value {
	return value{form: form, set: func(text string) (err error) {
		*field, err = parse(text)
		return err
	}}
}

func text(field *string) value {
	return parsed(field, textForm, func(s string) (string, error) { return s, nil })
}

func list(field *[]string) value {
	return parsed(field, listForm, func(s string) ([]string, error) { return splitList(s), nil })
}

// splitList drops spaces and empty items.
func splitList(s string) []string {
	var items []string
	for item := range strings.SplitSeq(s, ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// optionalURLs are to listen on, and may be none.
func optionalURLs(field *URLs) value {
	v := listenURLs(field)
	return value{form: v.form, set: func(s string) error {
		if *field = nil; s == "" {
			return nil
		}
		return v.set(s)
	}}
}

func urls(field *URLs) value { return parsed(field, "URL,...", ParseURLs) }

func listenURLs(field *URLs) value {
	return parsed(field, "URL,...", func(s string) (URLs, error) {
		list, err := ParseURLs(s)
		if err != nil {
			return nil, err
		}
		return list, bindable(list)
	})
}

func members(field *Cluster) value { return parsed(field, "NAME=URL,...", parseCluster) }

// either is a choice of two words, of which the second sets the field.
func either(field *bool, off, on string) value {
	return parsed(field, off+"|"+on, func(s string) (bool, error) {
		if s != off && s != on {
			return false, fmt.Errorf("must be %s or %s", off, on)
		}
		return s == on, nil
	})
}

func boolean(field *bool) value { return parsed(field, booleanForm, parseBoolean) }

func parseBoolean(s string) (bool, error) {
	on, err := strconv.ParseBool(s)
	if err != nil {
		return false, errors.New("must be true or false")
	}
	return on, nil
}

func duration(field *time.Duration) value {
	return parsed(field, durationForm, func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(s)
		if err != nil || d < 0 {
			return 0, errors.New("must be a duration such as 30s or 5m")
		}
		return d, nil
	})
}

func number(field *int, least, most int) value {
	return parsed(field, numberForm, func(s string) (int, error) { return parseNumber(s, least, most) })
}

func milliseconds(field *time.Duration, most int) value {
	return parsed(field, millisecondsForm, func(s string) (time.Duration, error) {
		n, err := parseNumber(s, 1, most)
		return time.Duration(n) * time.Millisecond, err
	})
}

func parseCount(s string) (uint64, error) {
	n, err := strconv.ParseUint(s, 0, 64)
	if err != nil {
		return 0, errors.New("must be a whole number")
	}
	return n, nil
}

func parseNumber(s string, least, most int) (int, error) {
	n, err := strconv.ParseInt(s, 0, 0)
	if err != nil || int(n) < least || int(n) > most {
		return 0, fmt.Errorf("must be a whole number from %d to %d", least, most)
	}
	return int(n), nil
}

func logLevel(field *zapcore.Level) value {
	return parsed(field, "LEVEL", func(s string) (zapcore.Level, error) {
		level, err := zapcore.ParseLevel(s)
		if err != nil {
			return 0, errors.New("must be debug, info, warn, error, panic or fatal")
		}
		return level, nil
	})
}
