#!/usr/bin/env bash
# Half of the drives drop out under a mounted pool, lose what they had not synced, and come back.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_loops
command -v xfs_io >/dev/null || skip "xfs_io is missing"

pool_on_images() {
    local i
    for i in 1 2 3 4; do image_drive "v$i" 64M; done
    mkdir mnt
    exits 0 xorfs init mount.conf --data 3 --parity 1 v{1,2,3,4}/pool
    mount_pool
}

# Under new device names, since the server still holds the old filesystems.
drop_and_return() {
    local drive
    for drive in "$@"; do xfs_io -x -c shutdown "$drive"; done
    for drive in "$@"; do
        umount -l "$drive"
        cp --sparse=always "$drive.img" "$drive.back"
        t mount -o loop "$drive.back" "$drive"
    done
}

takes_writes() {
    t dd if=source/folder/70000 of=mnt/new conv=fsync status=none 2>/dev/null
}

is_moving() {
    compgen -G "v1/pool/shards/$1-*" >/dev/null
}

# A frozen drive holds the move up, so that the others are sure to drop out under it.
under_compaction() {
    local i next
    pool_on_images
    fill_pool
    random_file piece 100000
    for i in {1..40}; do t cp piece "mnt/keep$i" && t cp piece "mnt/junk$i"; done
    unmount_pool
    next=$(($(find v1/pool/shards -type f | wc -l) + 1))
    mount_pool
    t rm mnt/junk*
    t sync mnt
    at_exit "fsfreeze -u '$PWD/v4' 2>/dev/null"
    fsfreeze -f v4
    xorfs compact mnt >compact.log 2>&1 &
    within 20 is_moving "$next"
    drop_and_return v1 v2
    fsfreeze -u v4
    wait $! || true
    within 20 takes_writes
    same_tree source mnt/source
    for i in {1..40}; do t cmp piece "mnt/keep$i"; done
    within 20 status_is .state healthy
}

under_an_overwrite() {
    pool_on_images
    fill_pool
    t sync mnt/source/large
    random_file source/large 3000000 7
    t dd if=source/large of=mnt/source/large conv=notrunc status=none bs=1M
    drop_and_return v1 v2 v3
    within 20 takes_writes
    unmount_pool
    mount_pool
    t cmp source/large mnt/source/large
}

part under_compaction
part under_an_overwrite
