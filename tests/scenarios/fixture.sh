#!/usr/bin/env bash
# Pools that earlier builds wrote open whole: as they are, without any two disks, and for writing.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
# shellcheck source=tests/fixture/manifest.sh
source "$SOURCE/tests/fixture/manifest.sh"

is_as_listed() {
    diff -a files.txt <(manifest mnt) || fail "the pool differs from its manifest $1"
    unmount_pool
}

opens_whole() {
    local first second
    tar -xf "$1" --no-same-owner --strip-components 1 "$2"
    exits 0 xorfs fsck -n mount.conf
    equal "$(status_of .code.name)" "$2"
    for first in 1 2 3 4; do
        for ((second = first + 1; second <= 5; second++)); do
            mount_without "d$first" "d$second"
            is_as_listed "without d$first and d$second"
        done
    done

    mount_pool
    is_as_listed "when opened for writing"
    find d1 d2 -mindepth 1 -delete
    exits 0 xorfs rebuild mount.conf
    is_whole
    mount_without d3 d4
    is_as_listed "after a rebuild"
}

for archive in "$SOURCE"/tests/fixture/*.tar.xz; do
    part opens_whole "$archive" cauchy
    part opens_whole "$archive" gz
done
