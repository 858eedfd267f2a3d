#!/usr/bin/env bash
# Pitfalls of a FUSE server: truncating opens, signals, unmounts, and a shortage of descriptors.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

truncating_open() {
    new_pool 2 1
    mount_pool
    random_file mnt/file 1000000
    t sync mnt/file
    echo short >mnt/file
    unmount_pool
    mount_pool
    t cmp mnt/file <(echo short)
}

has_size() {
    [[ $(t stat -c %s "$1" 2>/dev/null) == "$2" ]]
}

# Any close would flush the file, so the writer is one process that keeps it open.
signal_with_dirty_pages() {
    local writer
    new_pool 2 1
    mount_background
    random_file expected 3000000
    mkfifo feed
    dd if=feed of=mnt/open bs=1000 status=none 2>/dev/null &
    writer=$!
    exec 5>feed
    cat expected >&5
    within 20 has_size mnt/open 3000000
    kill "-$1" "$SERVER"
    within 30 has_ended "$SERVER"
    exec 5>&-
    wait "$writer" || true
    mount_pool
    t cmp expected mnt/open
}

# These return before the last commit. The next command has to wait for it.
unmounted_by() {
    local round
    new_pool 2 1
    for round in 1 2 3; do
        mount_pool
        random_file mnt/file 20000000 "$round"
        t "$@" mnt
        if ((round == 2)); then exits 0 xorfs fsck -n mount.conf; fi
        mount_pool
        t cmp mnt/file <(random_file /dev/stdout 20000000 "$round")
        t "$@" mnt
    done
    exits 0 xorfs status mount.conf
}

# The mount point is itself a mount, which must not be taken along.
kept_alive_elsewhere() {
    local holder
    new_pool 2 1
    memory_drive mnt 1M
    mount_pool
    random_file mnt/file 1000000
    unshare -m --propagation private sleep 60 &
    holder=$!
    at_exit "kill $holder 2>/dev/null"
    within 10 grep -qx sleep "/proc/$holder/comm"
    LIMIT=30 unmount_pool
    kill "$holder"
    equal "$(findmnt -no FSTYPE mnt)" tmpfs

    mount_pool
    t cmp mnt/file <(random_file /dev/stdout 1000000)
    exec 5<mnt/file
    t umount -l mnt
    exits 16 xorfs unmount d1
    LIMIT=30 unmount_pool
    exec 5<&-
    equal "$(findmnt -no FSTYPE mnt)" tmpfs
    exits 0 xorfs status mount.conf
}

short_of_descriptors() {
    local spare usual
    filled_pool 4 2
    usual=$(ulimit -n)
    mount_background
    for spare in 0 2 5; do
        sleep 1.5 # idle time, so that the count below includes no commit's descriptors
        # The limit is on the number of a new descriptor, so it counts from the first free one.
        prlimit --pid "$SERVER" --nofile=$(($(find "/proc/$SERVER/fd/" -type l | wc -l) + spare)):
        t dd if=mnt/source/large of=/dev/null bs=1M iflag=direct 2>>refused || true
        t dd if=source/large of="mnt/new$spare" bs=1M conv=fsync 2>>refused || true
        sleep 0.5 # the shortage goes on; unit/disk_refusals.c runs the watch in one by hand
        prlimit --pid "$SERVER" --nofile="$usual":
        within 20 t sync mnt
        t dd if=source/large of="mnt/after$spare" bs=1M conv=fsync status=none
        exits 0 xorfs status mount.conf
    done
    grep -q error refused || fail "the limit never took effect"
    equal "$(status_of '[.disks[].errors[]] | add')" 0 "the disks' errors"
    same_tree source mnt/source
    is_whole
}

part truncating_open
part signal_with_dirty_pages TERM
part signal_with_dirty_pages HUP
part unmounted_by fusermount3 -u
part short_of_descriptors
need_mounts
part unmounted_by umount
part kept_alive_elsewhere
