#!/usr/bin/env bash
# The same random operations on xorfs and on a plain directory give the same results: on a healthy
# pool, across remounts, and with two disks gone. SEED and OPERATIONS choose another run.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

need_root
need_plain_xattrs
seed=${SEED:-1}

reference() {
    t "$XORFS_BUILD/helpers/reference" mnt/tree plain "$1" "${2:-${OPERATIONS:-10000}}"
}

new_pool 4 2
mount_pool -o allow_other
mkdir -m 777 mnt/tree plain
reference "$seed"
remount -o allow_other
reference $((seed + 1))
unmount_pool
exits 0 xorfs fsck mount.conf -n

mount_pool -o allow_other
remount_degraded -o allow_other
reference $((seed + 2))
remount
reference 0 0
