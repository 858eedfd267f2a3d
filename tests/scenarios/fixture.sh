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

format_of() {
    od -An -tu4 --endian=big -j 60 -N 4 "$1/catalog.db" | tr -d ' '
}

# Looking changes nothing. Writing upgrades, and a disk that was away follows when it returns.
upgrades_when_written() {
    local before
    tar -xf "$SOURCE/tests/fixture/format-1.tar.xz" --no-same-owner --strip-components 1 cauchy
    before=$(fingerprint d?)
    exits 0 xorfs status mount.conf
    exits 0 xorfs status d2
    exits 0 xorfs fsck -n mount.conf
    exits 0 xorfs extract mount.conf / extracted
    mount_pool -o ro
    is_as_listed "when read-only"
    equal "$(fingerprint d?)" "$before" "the disks"

    mv d1 away
    mount_pool
    said "upgraded the pool from format 1 to format 2"
    is_as_listed "after the upgrade"
    equal "$(format_of away) $(format_of d2)" "1 2" "the formats"
    mv away d1
    mount_pool
    ! grep -q upgraded "$SCRATCH/output" || fail "it was upgraded twice"
    unmount_pool
    equal "$(format_of d1)" 2 "the format of the disk that was away"
    mount_without d2 d3
    is_as_listed "from the disk that was away"
}

# There is no inode for the files that format 2 adds.
upgrades_on_full_drives() {
    local disk
    need_mounts
    for disk in d{1..5}; do memory_drive "$disk" 16M; done
    tar -xf "$SOURCE/tests/fixture/format-1.tar.xz" --no-same-owner --strip-components 1 cauchy
    xorfs extract mount.conf /large large >/dev/null
    cp d1/catalog.* d5/
    for disk in d?; do mount -o "remount,nr_inodes=$(df --output=iused "$disk" | tr -dc 0-9)" "$disk"; done
    mount_pool
    t rm mnt/narrow
    unmount_pool
    mount_pool
    exits 1 t test -e mnt/narrow
    t cmp large mnt/large
}

part upgrades_when_written
part upgrades_on_full_drives
for archive in "$SOURCE"/tests/fixture/*.tar.xz; do
    part opens_whole "$archive" cauchy
    part opens_whole "$archive" gz
done
