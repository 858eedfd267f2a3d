#!/usr/bin/env bash
# Turns a tree that `make install` has filled into a Debian package.
# Usage: deb.sh TREE VERSION OUTPUT_FOLDER
set -euo pipefail

tree=$(realpath "$1") version=$2 output=$(realpath "$3")
architecture=$(dpkg --print-architecture)
find "$tree/usr/share/man" -type f -exec gzip -9n {} +
strip --strip-unneeded "$tree"/usr/bin/*

# dpkg-shlibdeps insists on a source package around it.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/debian"
: >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$tree"/usr/bin/* 2>/dev/null)

mkdir "$tree/DEBIAN"
cat >"$tree/DEBIAN/control" <<END
Package: xorfs
Version: $version
Architecture: $architecture
Maintainer: The xorfs project <xorfs@localhost>
Installed-Size: $(du -sk "$tree" | cut -f 1)
Depends: fuse3, ${libraries#shlibs:Depends=}
Section: otherosfs
Priority: optional
Description: FUSE filesystem that survives the loss of whole disks
 xorfs stripes files with parity over directories, one on each drive, and
 repairs lost drives on access or on request. The package also holds the
 erasure coding library and its XOR scheduler.
END

# A first install turns the monthly check on. An upgrade leaves the administrator's choice alone.
cat >"$tree/DEBIAN/postinst" <<'END'
#!/bin/sh
if [ "$1" = configure ] && [ -z "${2:-}" ] && command -v systemctl >/dev/null; then
    systemctl --quiet enable xorfs-check.timer || true
    [ ! -d /run/systemd/system ] || systemctl start xorfs-check.timer || true
fi
END
cat >"$tree/DEBIAN/prerm" <<'END'
#!/bin/sh
if [ "$1" = remove ] && command -v systemctl >/dev/null; then
    [ ! -d /run/systemd/system ] || systemctl stop xorfs-check.timer || true
    systemctl --quiet disable xorfs-check.timer || true
fi
END
chmod 755 "$tree" "$tree/DEBIAN" "$tree/DEBIAN/postinst" "$tree/DEBIAN/prerm"
dpkg-deb --root-owner-group -Zgzip --build "$tree" "$output/xorfs_${version}_$architecture.deb"
