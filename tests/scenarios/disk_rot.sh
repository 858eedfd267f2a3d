#!/usr/bin/env bash
# Bytes that rot are found and repaired, so that losing two disks afterwards costs nothing.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

# Leaves in HOME_DISK the disk of the first segment's shard with that index, and its path in SHARD.
find_shard() {
    SHARD=$(echo d?/shards/1-*."$1")
    HOME_DISK=${SHARD%%/*}
}

# The damaged file must come back as it was, and the pool must be able to rely on it.
is_repaired() {
    local file=$1 others
    exits 4 xorfs fsck -n mount.conf
    exits 1 xorfs fsck mount.conf
    exits 0 xorfs fsck mount.conf
    cmp -i "${2:-0}" "$file" pristine
    mapfile -t others < <(printf '%s\n' d? | grep -vx "${file%%/*}" | head -n 2)
    survives_without "${others[@]}"
}

rot_in_each_place() {
    local place
    filled_pool 4 2
    for place in 0:9000 3:200000 4:9000 5:300000 1:20 5:4090; do
        find_shard "${place%:*}"
        cp "$SHARD" pristine
        flip_byte "$SHARD" "${place#*:}"
        is_repaired "$SHARD" 4096
    done
    find_shard 2
    cp "$SHARD" pristine
    truncate -s 100000 "$SHARD"
    is_repaired "$SHARD" 4096

    cp d1/label.json pristine
    flip_byte d1/label.json 40
    is_repaired d1/label.json
    sed -i 's/"format": 1/"format": 3/' d1/label.json
    is_repaired d1/label.json
    rm d1/label.json
    is_repaired d1/label.json
}

rot_while_mounted() {
    filled_pool 4 2
    mount_pool
    find_shard 4
    flip_byte "$SHARD" 9000
    flip_byte "$HOME_DISK/label.json" 40
    exits 1 xorfs fsck mnt
    is_whole
    equal "$(status_of '[.disks[].errors.checksum > 0 | select(.)] | length')" 1
}

# Two shards rot in each of the first six stripes, and every shard in some.
rot_on_every_disk() {
    local code=$1 stripe shard
    new_pool 4 2 --code "$code"
    mount_pool
    mkdir source
    random_file source/large 4000000
    t cp -a source mnt/
    unmount_pool
    for stripe in 0 1 2 3 4 5; do
        for shard in "$stripe" $(((stripe + 1) % 6)); do
            find_shard "$shard"
            flip_byte "$SHARD" $((4096 + stripe * 32 * 4104 + 2000))
        done
    done
    mount_pool
    same_tree source mnt/source
    xorfs fsck mount.conf >output || (($? == 1)) # the reads have already repaired some of it
    is_whole
    unmount_pool
    survives_without d1 d2
    survives_without d3 d6
}

# Within one stripe, each shard has a bad block, but never three at one position.
rot_all_over_a_stripe() {
    local shard
    filled_pool 4 2
    for shard in 0 1 2 3 4 5; do
        find_shard "$shard"
        flip_byte "$SHARD" $((4096 + shard % 3 * 4104 + 2000))
    done
    mount_pool -o ro
    same_tree source mnt/source
    unmount_pool
    exits 1 xorfs fsck mount.conf
    is_whole
    survives_without d1 d2
}

part rot_in_each_place
part rot_while_mounted
part rot_on_every_disk cauchy
part rot_on_every_disk gz
part rot_all_over_a_stripe
