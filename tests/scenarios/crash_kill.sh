#!/usr/bin/env bash
# The server is killed under load, or with files open. `xorfs mount` alone recovers.
# KILLS and SEED choose the run.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

under_load() {
    local kills=${KILLS:-5} seed=${SEED:-1} verifier=$XORFS_BUILD/helpers/verifier round steps
    RANDOM=$seed
    new_pool 4 2
    mount_foreground
    for ((round = 1; round <= kills; round++)); do
        write_for_a_while "$seed"
        kill_server
        wait "$WRITER"
        mount_foreground
        steps=$(t "$verifier" check mnt log "$seed") || fail "kill $round of seed $seed lost data"
    done
    exits 0 xorfs fsck -n mount.conf
    echo "$kills kills, $steps acknowledged steps, none lost"
}

space_is_below() {
    (($(raw_bytes d?/shards) < $1))
}

with_files_open() {
    new_pool 4 2
    mount_foreground
    fill_pool
    t mkdir mnt/doomed
    random_file mnt/doomed/file 20000000
    exec 5<mnt/doomed/file 6>>mnt/source/large
    t rm -r mnt/doomed
    t sync mnt/source/large
    ! space_is_below 30000000 || fail "the open file's space was freed"
    kill_server

    mount_pool
    exec 5<&- 6>&-
    equal "$(t ls -A mnt)" source
    same_tree source mnt/source
    within 10 space_is_below 7000000
    exits 0 xorfs fsck -n mount.conf
}

# The kernel does not pass sync(2) on, so the clock has to commit.
after_going_idle() {
    new_pool 2 1
    mount_foreground
    fill_pool
    sleep 1.5 # the idle time after which the files must be durable
    kill_server
    mount_pool
    same_tree source mnt/source
}

part under_load
part with_files_open
part after_going_idle
