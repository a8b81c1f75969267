package consensus

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// FuzzFolderFiles reads its input as a file, and as the contents of one whose checksum holds.
// Whatever is accepted must be written and read again without a change.
func FuzzFolderFiles(f *testing.F) {
	for _, contents := range []any{encodeIdentity(folderIdentity, 7), encodePeers(peerBook{folderIdentity.Founding, map[MemberID]FolderID{1: 2}})} {
		seed, _ := json.Marshal(contents)
		f.Add(seed)
	}
	f.Add([]byte("\xff\xfe{\x00}\x00"))
	path := filepath.Join(f.TempDir(), "file.json")
	f.Fuzz(func(t *testing.T, text []byte) {
		var compact bytes.Buffer
		_ = json.Compact(&compact, text)
		sound := fmt.Appendf(nil, `{"format":1,"checksum":"%x","contents":%s}`, uint64(checksumJSON(compact.Bytes())), text)
		for _, file := range [][]byte{text, sound} {
			if err := os.WriteFile(path, file, 0o600); err != nil {
				t.Fatal(err)
			}
			survivesWriting(t, path, func(i identityFile) identityFile { return encodeIdentity(i.decode()) })
			survivesWriting(t, path, func(p peersFile) peersFile { return encodePeers(p.decode()) })
		}
	})
}

func survivesWriting[T identityFile | peersFile](t *testing.T, path string, use func(T) T) {
	var first, second T
	if readChecked(path, &first) != nil {
		return
	}
	written, err := json.Marshal(use(first))
	if err == nil {
		err = json.Unmarshal(written, &second)
	}
	if err != nil {
		t.Fatal(err)
	}
	if again, _ := json.Marshal(use(second)); !bytes.Equal(written, again) {
		t.Errorf("%s became %s", written, again)
	}
}
