package uncached

import "golang.org/x/sys/unix"

// setDirect keeps what is read out of the cache. macOS still answers from pages that are there already.
func setDirect(fd uintptr, on bool) error {
	value := 0
	if on {
		value = 1
	}
	_, err := unix.FcntlInt(fd, unix.F_NOCACHE, value)
	return err
}

func forget(uintptr) {}
