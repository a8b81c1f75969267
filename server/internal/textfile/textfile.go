package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
)

// Read returns a file's bytes, of which there may be at most limit. Its errors leave it to
// the caller to name the file.
func Read(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("it is past the limit of %d bytes", limit)
	}
	return data, withoutPath(err)
}

func withoutPath(err error) error {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return failure.Err
	}
	return err
}

// Byte-order marks are dropped everywhere, since files that are joined keep theirs.
var tidy = strings.NewReplacer("\ufeff", "", "\r\n", "\n", "\r", "\n")

// Decode turns UTF-8 or UTF-16 into text with no byte-order mark and "\n" for each line's
// end. Without a mark, UTF-16 is known by a first character that is ASCII.
func Decode(data []byte) (string, error) {
	var order unicode.Endianness
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[0] != 0 && data[1] == 0:
		order = unicode.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0 && data[1] != 0:
		order = unicode.BigEndian
	default:
		return checked(data)
	}
	data, err := unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data)
	if err != nil {
		return "", err
	}
	return checked(data)
}

func checked(data []byte) (string, error) {
	if bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("it is not text in UTF-8 or UTF-16")
	}
	return tidy.Replace(string(data)), nil
}
