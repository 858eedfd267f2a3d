#!/usr/bin/env bash
# Two openers of one pool, as on two machines.
# The disks are on a file server, whose own directories are shared.store. Locks do not cross.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

mount_on_the_client() {
    remote_drive shared
    exits 0 xorfs init mount.conf --data 2 --parity 1 shared/d{1..3}
    sed 's,shared/,shared.store/,' mount.conf >server.conf
    mkdir mnt
    : >"$SCRATCH/server.log"
    mount_foreground
    fill_pool
    t sync mnt/source
}

server_has_the_files() {
    exits 0 xorfs extract server.conf /source extracted
    same_tree source extracted
}

second_opener_is_refused() {
    local command
    mount_on_the_client
    for command in fsck rebuild compact; do
        exits 8 xorfs "$command" server.conf
        said "pool is open on .* add --force"
    done
    exits 8 xorfs fsck shared.store/d2
    mkdir second
    exits 8 xorfs mount server.conf second
    unmount_pool
    exits 0 xorfs fsck server.conf
    server_has_the_files
}

killed_opener_locks_nobody_out() {
    mount_on_the_client
    kill_server
    unmount_pool
    xorfs fsck server.conf >/dev/null || (($? == 1))
    server_has_the_files
}

forced_opener_stops_the_first() {
    mount_on_the_client
    exits 0 xorfs fsck server.conf --force
    exits 1 t dd if=source/large of=mnt/late conv=fsync status=none
    within 10 grep -q "stopped writing" "$SCRATCH/server.log"
    t "$XORFS" unmount mnt || true
    wait "$SERVER" || true
    exits 0 xorfs fsck -n server.conf
    server_has_the_files
}

part second_opener_is_refused
part killed_opener_locks_nobody_out
part forced_opener_stops_the_first
