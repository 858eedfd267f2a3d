#!/usr/bin/env bash
# A disk is its label, not its path: swapped paths, clones, strangers and newer formats.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

swapped_paths() {
    filled_pool 4 2
    mv d1 spare && mv d4 d1 && mv d6 d4 && mv spare d6
    exits 0 xorfs status mount.conf
    mount_pool
    same_tree source mnt/source
    random_file mnt/new 100000
    is_whole

    mv d2 spare && mv d3 d2 && mv spare d3
    same_tree source mnt/source
    within 20 status_is .state healthy
    is_whole
    unmount_pool
    survives_without d1 d5
}

# left_alone DIR MESSAGE: every command names the directory, and none writes to it.
left_alone() {
    local before
    before=$(fingerprint "$1")
    mount_pool
    said "$1 $2"
    same_tree source mnt/source
    random_file mnt/new 1000000
    xorfs rebuild mount.conf >output || (($? == 4))
    grep -q "$1 $2" output
    unmount_pool
    xorfs fsck mount.conf >/dev/null 2>&1 || (($? == 4))
    [[ $(status_of .notes) == *"$1 $2"* ]]
    equal "$(fingerprint "$1")" "$before" "$1"
}

clone_listed_too() {
    filled_pool 2 2
    cp -a d3 clone
    set_config disks '["clone"] + .disks'
    left_alone clone "is a copy"
    is_whole
}

clone_in_place_of_a_member() {
    filled_pool 2 2
    rm -r d1 && cp -a d3 d1
    left_alone d1 "is a copy"
    disks_are "missing online online online"
}

another_pools_disk() {
    filled_pool 2 2
    exits 0 xorfs init other.conf other1 other2
    rm -r d1 && mv other1 d1
    left_alone d1 "is a disk of another pool"
    disks_are "missing online online online"
}

someones_files() {
    filled_pool 2 2
    rm -r d2 && mkdir -p d2/lost+found && echo precious >d2/letter
    left_alone d2 "has someone else's files"
    rm d2/letter
    exits 0 xorfs rebuild mount.conf
    is_whole
}

newer_format() {
    local before command
    filled_pool 2 2
    echo '{"format": 2, "whatever": "a later version keeps here"}' >d2/label.json
    before=$(fingerprint d?)
    for command in status rebuild fsck; do
        exits 8 xorfs "$command" mount.conf
        said "d2 was written by a newer xorfs"
    done
    exits 8 xorfs mount mount.conf mnt
    said "newer xorfs"
    equal "$(fingerprint d?)" "$before" "the disks"
}

# With all that would otherwise be repaired: a lost disk, rot, a bad label and an unreplayed log.
looking_writes_nothing() {
    local before
    exits 0 xorfs init mount.conf --data 3 --parity 2 d1 d2 d3 box/d4 d5
    mkdir mnt
    mount_foreground
    fill_pool
    t sync mnt/source
    kill_server
    exits 0 xorfs unmount mnt
    rm -r d5
    flip_byte d1/shards/1-* 5000
    flip_byte d2/label.json 30
    before=$(fingerprint d? box/d4 mount.conf)

    exits 1 xorfs status mount.conf
    exits 1 xorfs status d3
    exits 4 xorfs fsck -n mount.conf
    : >"$SCRATCH/server.log"
    mount_foreground -o ro
    same_tree source mnt/source
    exits 1 t touch mnt/new
    exits 1 xorfs status mnt
    exits 4 xorfs fsck -n mnt
    exits 8 xorfs rebuild mnt
    exits 4 xorfs fsck mnt

    # Only a round of the server's watch reports these, so each line proves that one has run.
    # The unmount then waits for any queued repair.
    mv box away
    within 20 logged "box/d4 is gone"
    mv away box
    within 20 logged "box/d4 is back"
    unmount_pool
    wait "$SERVER"
    equal "$(fingerprint d? box/d4 mount.conf)" "$before" "the disks"
}

part swapped_paths
part clone_listed_too
part clone_in_place_of_a_member
part another_pools_disk
part someones_files
part newer_format
part looking_writes_nothing
