#!/usr/bin/env bash
# Power cuts on loop devices while a mount defragments a download. The file must stay whole, even
# without two disks, and a read must have the work finished. CUTS and SEED choose the run.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_loops

cuts=${CUTS:-2} seed=${SEED:-1}
RANDOM=$seed
drives=(d1 d2 d3 d4 d5 d6)
piece=65536 pieces=1024

download() {
    local i at
    for ((i = 0; i < pieces; i++)); do
        at=$((i * 389 % pieces * piece))
        echo "pwrite -q -b $piece -i source -s $at $at $piece"
        # The kernel would sort the pieces that it holds.
        ((i % 64 < 63)) || echo fsync
    done | t xfs_io -f mnt/file >/dev/null
}

extents() {
    xorfs map mount.conf /file --json | jq '[.. | .extents? | numbers] | add'
}

is_in_order() {
    (($(extents) <= 40))
}

last_segment() {
    find d1/shards -type f -printf '%f\n' | sort -n | tail -n 1 | cut -d- -f1
}

# Moved data goes to a segment of its own. This polls faster than `within`, as the move is short.
await_move() {
    local before deadline=$((SECONDS + 60))
    before=$(last_segment)
    while (($(last_segment) <= before)); do
        ((SECONDS < deadline)) || fail "the file is not defragmented"
        sleep 0.01
    done
}

for drive in "${drives[@]}"; do image_drive "$drive" 256M; done
new_pool 4 2
mount_foreground

for ((cut = 1; cut <= cuts; cut++)); do
    random_file source $((pieces * piece)) "$cut"
    t rm -f mnt/file
    download
    await_move
    sleep "0.$((RANDOM % 8))$((RANDOM % 10))" # picks the moment of the cut
    t xfs_io -x -c shutdown "${drives[@]}"
    kill_server
    t umount mnt "${drives[@]}"

    plug_in "${drives[@]}"
    mount_without "d$((1 + RANDOM % 3))" "d$((4 + RANDOM % 3))"
    t cmp source mnt/file
    unmount_pool
    mount_foreground
    echo "cut $cut left $(extents) extents"
done

t cmp source mnt/file
within 30 is_in_order
unmount_pool
mount_pool -o ro
t cmp source mnt/file
unmount_pool
is_whole
