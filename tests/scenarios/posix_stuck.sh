#!/usr/bin/env bash
# A server that is killed in the middle of a seek over dirty pages stays behind in the kernel.
# `xorfs mount` and `xorfs unmount` each clear that away by themselves.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

need_root

# The threads are listed only while one of them has not ended. Nothing marks a thread as stuck for
# good, so one that outlives SIGKILL by a while counts. This only sets the scene for the checks.
is_stuck() {
    sleep 0.3
    grep -qs ') D ' /proc/"$SERVER"/task/*/stat
}

make_stuck() {
    for _ in {1..10}; do
        mount_foreground
        t "$XORFS_BUILD/helpers/seek_dirty" mnt/file 2>/dev/null &
        within 20 test -e mnt/file
        sleep 0.2 # the load runs for a while before the kill
        kill -KILL "$SERVER"
        if is_stuck; then return; fi
        wait
        exits 0 xorfs unmount mnt
    done
    skip "this kernel does not hold a killed server back"
}

# The usual cleanup would hang on a stuck mount.
trap 'umount -f "$SCRATCH/mnt" 2>/dev/null || true; release_all' EXIT
export LIMIT=20
new_pool 4 2
make_stuck
mount_pool
wait
t rm -f mnt/file
unmount_pool

make_stuck
unmount_pool
wait
exits 0 xorfs fsck mount.conf -n
