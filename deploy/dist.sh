#!/bin/sh
# Usage: dist.sh FOLDER VERSION OS/ARCH...
#
# Writes an archive for each platform, and their checksums, to FOLDER. It runs in the root of the
# checkout, and passes BUILD_FLAGS to go build.
set -eu

out=$1 version=$2
shift 2
case $version in
'' | *[!0-9A-Za-z.+-]*)
	echo "VERSION must be like 1.2.3 or 1.2.3-rc.1, not '$version'" >&2
	exit 2
	;;
esac
[ $# -gt 0 ] || { echo 'PLATFORMS names no OS/ARCH' >&2; exit 2; }

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

# An archive unpacked by root must not belong to whoever built it.
case $(tar --version) in
*GNU*) owner='--owner=0 --group=0 --numeric-owner' ;;
*) owner='--uid 0 --gid 0 --numeric-owner' ;;
esac

for platform; do
	os=${platform%/*} arch=${platform#*/}
	name=quorate-$version-$os-$arch
	echo "$name.tar.gz"
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build ${BUILD_FLAGS-} -o "$stage/$name/quorate" \
		-ldflags="-s -w -X $(go list -m)/server/internal/version.Quorate=$version" ./cmd/quorate
	ln -s quorate "$stage/$name/etcd"
	cp -R LICENSE docs deploy/quorate.service "$stage/$name"
	COPYFILE_DISABLE=1 tar $owner -C "$stage" -czf "$stage/$name.tar.gz" "$name"
done

sum=sha256sum
command -v $sum >/dev/null || sum='shasum -a 256'
(cd "$stage" && $sum -- *.tar.gz >SHA256SUMS)
mkdir -p "$out"
mv "$stage"/*.tar.gz "$stage/SHA256SUMS" "$out"
