#!/usr/bin/env bash
# Power cuts on loop devices: each disk is an ext4 image that is shut down under load, which drops
# its unsynced writes. Whatever fsync acknowledged must survive, even without two disks.
# CUTS and SEED choose the run.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_loops

cuts=${CUTS:-6} seed=${SEED:-1}
RANDOM=$seed
drives=(d1 d2 d3 d4 d5 d6)
verifier=$XORFS_BUILD/helpers/verifier

shuffle_drives() {
    local i j swap
    for ((i = 5; i > 0; i--)); do
        j=$((RANDOM % (i + 1)))
        swap=${drives[i]} drives[i]=${drives[j]} drives[j]=$swap
    done
}

check() {
    steps=$(t "$verifier" check mnt log "$seed") && return
    tail -n 20 "$SCRATCH/server.log"
    xorfs fsck -n mount.conf || true
    fail "cut $cut of seed $seed lost data $1"
}

# Every other time the drives die slowly enough for the server to go on with those that are left.
cut_power() {
    local drive
    if ((cut % 2)); then
        t xfs_io -x -c shutdown "$@"
    else
        for drive in "$@"; do
            t xfs_io -x -c shutdown "$drive"
            sleep 0.03 # between one drive's death and the next
        done
    fi
    kill_server
    wait "$WRITER"
    t umount mnt "$@"
}

for drive in "${drives[@]}"; do image_drive "$drive" 256M; done
new_pool 4 2 --code "${CODE:-cauchy}"
present=("${drives[@]}")
mount_foreground

for ((cut = 1; cut <= cuts; cut++)); do
    write_for_a_while "$seed"
    cut_power "${present[@]}"

    shuffle_drives
    present=("${drives[@]:2}")
    plug_in "${present[@]}"
    mount_pool -o ro
    check "without ${drives[*]:0:2}"
    unmount_pool

    # Every third time those two stay away until after the next cut.
    if ((cut % 3 || cut == cuts)); then
        plug_in "${drives[@]:0:2}"
        present=("${drives[@]}")
    fi
    mount_foreground
    check "on ${present[*]}"
done

xorfs fsck mount.conf >output || (($? == 1)) || fail "fsck: $(cat output)"
exits 0 xorfs fsck -n mount.conf
unmount_pool
echo "$cuts power cuts, $steps acknowledged steps, none lost"
