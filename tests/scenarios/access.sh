#!/usr/bin/env bash
# Only the pool's owner and root can use the control socket or read the disks.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_root

OWNER=54321 OTHER=54322
chmod 755 "$SCRATCH"
cp "$XORFS" "$SCRATCH/xorfs" # the build may lie where other users cannot reach it

as() {
    t setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"
}

as $OTHER test -x "$SCRATCH/xorfs" || skip "other users cannot reach $SCRATCH"

is_kept_out() {
    local disk command
    equal "$(as $OTHER find d? -readable -o -writable 2>/dev/null || true)" "" "what others can use"
    for disk in d?; do
        exits 1 as $OTHER cat "$disk/label.json"
        said 'Permission denied'
    done
    for command in status rebuild fsck; do
        exits 8 as $OTHER "$SCRATCH/xorfs" "$command" mount.conf
        said "owner"
    done
}

roots_pool() {
    chmod 755 .
    mkdir -m 777 d1
    mkdir -m 755 d2
    umask 0
    filled_pool 2 1
    is_kept_out
    mount_pool -o allow_other
    is_kept_out
    exits 8 as $OTHER "$SCRATCH/xorfs" fsck mnt
    said "only the pool's owner and root"
    exits 8 as $OTHER "$SCRATCH/xorfs" unmount mnt
    is_served mnt

    rm -r d1 d3
    mkdir -m 777 d1
    unmount_pool
    exits 4 xorfs rebuild mount.conf
    is_kept_out
    umask 022
}

users_pool() {
    chmod 755 .
    chown $OWNER .
    exits 0 as $OWNER "$SCRATCH/xorfs" init mount.conf d1 d2 d3
    mount_pool
    fill_pool
    is_kept_out
    exits 0 as $OWNER "$SCRATCH/xorfs" status mount.conf
    rm -r d2
    exits 0 xorfs rebuild mount.conf
    unmount_pool
    equal "$(find d? ! -uid $OWNER)" "" "what root left behind"
    exits 0 as $OWNER "$SCRATCH/xorfs" fsck mount.conf
    is_kept_out
}

mount_defaults() {
    chmod 755 .
    new_pool 1 1
    mount_pool
    [[ ,$(findmnt -no OPTIONS mnt), == *,nosuid,nodev,* ]]
    exits 2 as $OTHER ls mnt
    unmount_pool

    mount_pool -o allow_other
    t install -m 4755 "$(command -v id)" mnt/id
    equal "$(as $OTHER mnt/id -u)" $OTHER
    t mknod mnt/null c 1 3
    exits 1 t cat mnt/null
    unmount_pool

    mount_pool -o allow_other,suid,dev
    [[ $(findmnt -no OPTIONS mnt) != *no[sd][ue]* ]]
    t cat mnt/null
}

part roots_pool
part users_pool
part mount_defaults
