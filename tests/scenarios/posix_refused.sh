#!/usr/bin/env bash
# A file never claims bytes that were refused, so a copy that is resumed ends right.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_mounts

small_pool() {
    local drive
    for drive in a b c; do memory_drive "$drive" 48M; done
    exits 0 xorfs init mount.conf --data 2 --parity 1 {a,b,c}/disk
    mkdir mnt
    mount_foreground
}

# The copy is shorter than the source, and has only its bytes.
is_prefix() {
    local size
    size=$(t stat -c %s mnt/copy)
    ((size < $(stat -c %s source))) || fail "the copy claims $size bytes"
    t cmp -n "$size" source mnt/copy || fail "the copy has bytes that are not the source's"
}

with_append() {
    t rsync --append source mnt/copy
}

with_inplace() {
    t rsync --inplace --no-whole-file source mnt/copy
}

with_dd() {
    local size
    size=$(t stat -c %s mnt/copy 2>/dev/null || echo 0)
    t dd if=source of=mnt/copy bs=5000 skip="$size" seek="$size" iflag=skip_bytes \
        oflag=seek_bytes conv=notrunc status=none
}

with_cp() {
    t cp --sparse=always source mnt/copy
}

# resumed BETWEEN FIRST/SECOND...: copies until the pool is full, runs BETWEEN, and resumes.
resumed() {
    local copiers
    small_pool
    random_file source 9000000
    truncate -s +1M source
    for copiers in "${@:2}"; do
        t rm -f mnt/copy
        t sync mnt
        t fallocate -l $(($(t df -B1 --output=avail mnt | tail -n 1) - (6 << 20))) mnt/ballast
        ! "with_${copiers%/*}" 2>/dev/null || fail "the copy fitted"
        is_prefix
        t rm mnt/ballast
        "$1"
        is_prefix
        "with_${copiers#*/}"
        t dd if=mnt/copy iflag=nocache count=0 status=none
        t cmp source mnt/copy
    done
}

crash() {
    t sync mnt
    kill_server
    mount_foreground
}

open_files() {
    small_pool
    (cd mnt && t "$XORFS_BUILD/helpers/calls_refused")
}

# The server cannot reach the file by its path, and has the kernel forget it instead.
mount_moved() {
    small_pool
    random_file source 9000000
    t fallocate -l $(($(t df -B1 --output=avail mnt | tail -n 1) - (6 << 20))) mnt/ballast
    exec 3<mnt
    mount -t tmpfs none mnt
    ! t cp source /dev/fd/3/copy 2>/dev/null || fail "the copy fitted"
    echo mine >mnt/copy
    within 10 is_shorter /dev/fd/3/copy
    equal "$(<mnt/copy)" mine "the other filesystem's file"
    exec 3<&-
    umount mnt
    is_prefix
}

is_shorter() {
    (($(t stat -c %s "$1") < 8000000))
}

is_read_only() {
    ! t touch mnt/trial 2>/dev/null
}

is_writable() {
    t touch mnt/trial 2>/dev/null
}

disks_away() {
    new_pool 2 1
    set_config auto_replace false
    mount_pool
    random_file source 3000000
    t dd if=source of=mnt/copy bs=1000 count=999 conv=fsync status=none
    exec 3>>mnt/copy
    mkdir away
    mv d1 d2 away
    within 20 is_read_only
    ! t dd if=source bs=1000 skip=999 conv=fsync status=none >&3 2>/dev/null ||
        fail "a pool without its disks took the write"
    equal "$(t stat -c %s mnt/copy)" 999000 "the size"
    mv away/* .
    within 20 is_writable
    with_append
    exec 3>&-
    t cmp source mnt/copy
}

part resumed true append/append inplace/inplace dd/dd cp/append
part resumed crash append/append cp/dd
part open_files
part mount_moved
part disks_away
