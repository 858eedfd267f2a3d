#!/usr/bin/env bash
# Once a transient fault is over, the same mount reads and writes again, unasked.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

takes_a_write() {
    t dd if=source/large of=mnt/new conv=fsync status=none 2>/dev/null
}

is_as_before() {
    within 10 takes_a_write
    same_tree source mnt/source
    within 10 status_is .state healthy
}

boxed_pool() {
    exits 0 xorfs init mount.conf --data 2 --parity 2 box/d{1..4}
    mkdir mnt
    mount_pool
    fill_pool
    unmount_pool
    : >"$SCRATCH/server.log"
}

# Nothing has been read since the mount, so every page comes from a disk that was away.
enclosure_resets() {
    boxed_pool
    mount_foreground -o "$1"
    mv box away
    within 10 disks_are "missing missing missing missing"
    mv away box
    within 10 disks_are "online online online online"
    same_tree source mnt/source
    [[ $1 == ro ]] || is_as_before
}

# The writer's calls may fail meanwhile, but what was acknowledged stays.
enclosure_resets_under_a_writer() {
    local writer name
    boxed_pool
    mount_foreground
    for ((name = 0; name < 100000; name++)); do
        [[ ! -e stop ]] || break
        if t dd if=source/folder/70000 of="mnt/$name" conv=fsync status=none 2>/dev/null; then
            echo "$name"
        fi
    done >acknowledged &
    writer=$!
    within 10 test -s acknowledged
    mv box away
    within 10 logged "read-only"
    mv away box
    is_as_before
    touch stop
    wait "$writer"
    unmount_pool
    mount_pool
    while read -r name; do t cmp source/folder/70000 "mnt/$name"; done <acknowledged
}

# The one disk that is there at first has missed a file.
drives_come_late() {
    boxed_pool
    set_config auto_replace false
    mv box/d1 d1
    mount_pool
    random_file source/missed 50000
    t cp -a source/. mnt/source
    unmount_pool
    mv box late && mkdir box && mv d1 box/
    mount_foreground
    exits 1 t test -e mnt/source/missed
    exits 1 takes_a_write
    mv late/* box/
    is_as_before
}

remount_drives() {
    local drive
    for drive in drive?; do t mount -o "remount,bind,$1" "$drive"; done
}

read_only_drives() {
    local drive
    need_mounts
    for drive in drive{1..3}; do memory_drive "$drive" 32M; done
    exits 0 xorfs init mount.conf drive{1..3}/disk
    mkdir mnt
    mount_pool
    fill_pool
    unmount_pool
    remount_drives ro
    mount_foreground
    same_tree source mnt/source
    exits 1 takes_a_write
    [[ $(status_of .notes) == *"mounted read-only"* ]] || fail "status does not say why"
    remount_drives rw
    is_as_before
}

# The drive's server is paused with xorfs, as on a paused virtual machine, while a sync is under way.
server_is_paused() {
    local writer
    remote_drive box
    boxed_pool
    set_config timeout 1
    mount_foreground
    kill -STOP "$DRIVE"
    takes_a_write &
    writer=$!
    sleep 0.2 # the drive hangs for less than the timeout while the server runs
    kill -STOP "$SERVER"
    sleep 1.5 # the pause, which is longer than the timeout
    kill -CONT "$SERVER"
    kill -CONT "$DRIVE"
    wait "$writer" || fail "the write failed"
    is_as_before
    ! logged "failed" || fail "a disk was blamed: $(cat "$SCRATCH/server.log")"
}

# Each dead filesystem has to be let go of, or it could not be mounted again.
drives_die_and_are_mounted_again() {
    local drive
    need_loops
    for drive in drive{1..3}; do image_drive "$drive" 32M; done
    exits 0 xorfs init mount.conf drive{1..3}/disk
    mkdir mnt
    mount_foreground
    fill_pool
    t sync mnt/source
    for drive in drive?; do t xfs_io -x -c shutdown "$drive"; done
    exits 1 takes_a_write
    for drive in drive?; do within 10 t umount -q "$drive" 2>/dev/null; done
    plug_in drive?
    is_as_before
}

part enclosure_resets rw
part enclosure_resets ro
part enclosure_resets_under_a_writer
part drives_come_late
part server_is_paused
part read_only_drives
part drives_die_and_are_mounted_again
