package cluster

import (
	"encoding/binary"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// askForSocket asks the kernel for the inode of one IPv4 socket. The layouts are those of
// linux/inet_diag.h.
func askForSocket(local, remote *net.TCPAddr) (uint64, error) {
	type socketID struct {
		LocalPort, RemotePort [2]byte
		LocalIP, RemoteIP     [16]byte
		Interface             uint32
		Cookie                uint64
	}
	var question struct {
		unix.NlMsghdr
		Family, Protocol, _, _ uint8
		States                 uint32
		ID                     socketID
	}
	var answer struct {
		unix.NlMsghdr
		_     [4]uint8
		_     socketID
		_     [4]uint32
		Inode uint32
	}
	question.NlMsghdr = unix.NlMsghdr{Len: uint32(binary.Size(question)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	question.Family, question.Protocol, question.States, question.ID.Cookie = unix.AF_INET, unix.IPPROTO_TCP, ^uint32(0), ^uint64(0)
	binary.BigEndian.PutUint16(question.ID.LocalPort[:], uint16(local.Port))
	binary.BigEndian.PutUint16(question.ID.RemotePort[:], uint16(remote.Port))
	copy(question.ID.LocalIP[:], local.IP.To4())
	copy(question.ID.RemoteIP[:], remote.IP.To4())
	message, err := binary.Append(nil, binary.NativeEndian, question)
	if err != nil {
		return 0, err
	}

	// The kernel answers before the write returns.
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0, err
	}
	defer unix.Close(fd)
	if _, err := unix.Write(fd, message); err != nil {
		return 0, err
	}
	message = make([]byte, binary.Size(answer))
	if _, err := unix.Read(fd, message); err != nil {
		return 0, err
	}
	if _, err := binary.Decode(message, binary.NativeEndian, &answer); err != nil || answer.Type != unix.SOCK_DIAG_BY_FAMILY {
		return 0, fmt.Errorf("the kernel names no socket from %v to %v", local, remote)
	}
	return uint64(answer.Inode), nil
}
