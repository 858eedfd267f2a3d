#!/usr/bin/env bash
# A pool that is 80% full takes random overwrites without ENOSPC.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"
# shellcheck source=tests/support/reshape.sh
source "$SOURCE/tests/support/reshape.sh"

disk=${DISK_MIB:-24}
rounds=${ROUNDS:-3}
need_fuse
sized_disks "$disk" "$disk" "$disk" "$disk" "$disk" "$disk"
new_pool 4 2
mount_pool
size=$(($(available) * ${FULL:-80} / 100))
random_file mnt/file "$size"
started=$SECONDS
t "$XORFS_BUILD/helpers/churn" mnt/file expected "${PIECE:-16384}" 0 "$rounds"
echo "$((size / MIB)) MiB overwritten $rounds times in $((SECONDS - started)) s"
equal "$(status_of '"\(.state) \(.tolerance)"')" "healthy 2"
unmount_pool
exits 0 xorfs fsck mount.conf -n
umount d1 d4
mount_pool -o ro
t cmp expected mnt/file
