package policy

import (
	"fmt"
	"hash/crc32"
)

// Sum is a checksum of all that the policy says. Members compare theirs, so it must not change within a cluster level.
func (p *Policy) Sum() uint32 {
	sum := crc32.NewIEEE()
	fmt.Fprintln(sum, p.enabled, uint64(p.revision))
	for name, u := range p.users.Scan {
		fmt.Fprintf(sum, "user %x %x %t %x\n", name, u.Password, u.GetOptions().GetNoPassword(), u.Roles)
	}
	for name, r := range p.roles.Scan {
		fmt.Fprintf(sum, "role %x\n", name)
		for _, granted := range r.record.KeyPermission {
			fmt.Fprintf(sum, "%d %x %x\n", int32(granted.GetPermType()), granted.GetKey(), granted.GetRangeEnd())
		}
	}
	return sum.Sum32()
}
