#!/usr/bin/env bash
# `make` names a library or headers that are too old, before it compiles anything of the filesystem.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

build() {
    MAKEFLAGS='' t make -s -C "$SOURCE" BUILD="$PWD/build" "$PWD/build/obj/fs/base/clock.o" "$@"
}

mkdir -p old/linux
printf 'Name: fuse3\nDescription: old\nVersion: 3.9.4\n' >old/fuse3.pc
PKG_CONFIG_PATH=$PWD/old exits 2 build
said 'needs fuse3 3.10 or later, but this system has 3.9.4'
PKG_CONFIG_PATH='' PKG_CONFIG_LIBDIR=$PWD/old exits 2 build
said 'needs sqlite3 3.34 or later, but pkg-config finds none'
echo "#define LINUX_VERSION_CODE $((5 << 16 | 4 << 8))" >old/linux/version.h
exits 2 build CPPFLAGS="-I$PWD/old"
said 'headers of Linux 5.10 or later, but these are of 5.4'
[[ ! -e build/obj ]] || fail "it compiled all the same"
exits 0 build
