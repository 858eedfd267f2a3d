#!/usr/bin/env bash
# System calls one by one, on a healthy pool and with two disks gone.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

try_calls() {
    (cd mnt && t "$XORFS_BUILD/helpers/calls_names" && t "$XORFS_BUILD/helpers/calls_pages")
}

new_pool 4 2
mount_pool
try_calls
unmount_pool
exits 0 xorfs fsck mount.conf -n
mount_pool
remount_degraded
try_calls
