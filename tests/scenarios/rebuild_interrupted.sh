#!/usr/bin/env bash
# A rebuild that is killed, stopped with Ctrl-C, or meets a segment that it cannot recover.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

# Each mount starts a new segment.
three_segments() {
    local i
    new_pool 2 2
    mkdir source
    for i in 1 2 3; do
        random_file "source/$i" 2000000 "$i"
        mount_pool
        t cp -au source mnt/
        unmount_pool
    done
}

is_writing_a_shard() {
    compgen -G 'd1.store/shards/*.new' >/dev/null
}

# interrupted SIGNAL EXIT-CODE COMMAND [mounted]
interrupted() {
    local job code=0
    remote_drive d1 --write-rate=4M
    three_segments
    if [[ ${4:-} ]]; then mount_pool; fi
    find d1/ -mindepth 1 -delete
    "$XORFS" "$3" mount.conf >output 2>&1 &
    job=$!
    until is_writing_a_shard; do
        kill -0 "$job"
        sleep 0.01
    done
    kill "-$1" "$job"
    wait "$job" 2>/dev/null || code=$?
    equal "$code" "$2" "the exit code"
    if [[ $1 == INT ]]; then
        grep -q 'run it again' output
        ! is_writing_a_shard || fail "a half-written shard was left"
    fi

    exits 1 xorfs status mount.conf
    exits 0 xorfs rebuild mount.conf
    ! is_writing_a_shard || fail "a half-written shard was left"
    is_whole
    if [[ ${4:-} ]]; then unmount_pool; fi
    survives_without d2 d3
}

unrecoverable_segment() {
    three_segments
    rm -r d1
    mkdir shelf
    mv d[23]/shards/2-* shelf/
    for _ in first second; do
        exits 4 xorfs rebuild mount.conf --json
        equal "$(reported .lost_files)" '["/source/2"]'
    done
    equal "$(reported .bytes_written)" 0
    exits 4 xorfs status mount.conf

    mount_without d3 d4
    t cmp source/1 mnt/source/1
    t cmp source/3 mnt/source/3
    exits 1 t cat mnt/source/2
    unmount_pool

    # What was left of it has been kept, so one shard more is enough.
    mv "$(compgen -G 'shelf/*' | head -n 1)" d2/shards/
    exits 0 xorfs rebuild mount.conf
    survives_without d2 d4
}

part interrupted KILL 137 rebuild
part interrupted INT 32 rebuild
part interrupted INT 32 fsck mounted
part unrecoverable_segment
