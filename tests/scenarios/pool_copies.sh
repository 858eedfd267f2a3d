#!/usr/bin/env bash
# A copy of a pool is never taken for the original, and an old copy that is put back costs nothing.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

# The backups are made before `source` is deleted from the original, and "live" is made there.
back_up_to() {
    local number=0 target
    exits 0 xorfs init mount.conf --data 2 --parity 1 drive{1..3}/disk
    mkdir mnt
    mount_pool
    fill_pool
    unmount_pool
    for target in "$@"; do
        mkdir -p "$(dirname "$target")"
        cp -a "drive$((++number))/disk" "$target"
    done
    mount_pool
    t rm -r mnt/source
    t touch mnt/live
    unmount_pool
}

paths_of() {
    status_of '[.disks[].path] | join(" ")' "$1"
}

# each_disk_opens_the_copy DISK...: also once the copy has been written.
each_disk_opens_the_copy() {
    local before disk
    back_up_to "$@"
    before=$(fingerprint drive?/disk)
    for disk in "$@"; do
        equal "$(paths_of "$disk")" "${*/#/$PWD/}" "the disks of $disk"
        exits 0 xorfs mount "$disk" mnt
        same_tree source mnt/source
        exits 1 t test -e mnt/live
        t touch mnt/on-the-copy
        unmount_pool
    done
    exits 0 xorfs fsck "$1"
    equal "$(fingerprint drive?/disk)" "$before" "the original"
    equal "$(paths_of drive2/disk)" "$(echo "$PWD"/drive?/disk)" "the original's disks"
}

# The third disk was not copied, and its place is not taken by the original's, then or later.
part_of_a_copy() {
    local before
    back_up_to backup/a backup/b
    before=$(fingerprint drive?/disk)
    for _ in first again; do
        exits 0 xorfs mount backup/b mnt
        same_tree source mnt/source
        t touch mnt/on-the-copy
        [[ $(status_of . mnt) != *drive3* ]] || fail "status names a disk of the original"
        unmount_pool
        exits 4 xorfs rebuild backup/a
    done
    equal "$(fingerprint drive?/disk)" "$before" "the original"
}

copy_of_a_mounted_pool() {
    filled_pool 2 1
    mount_pool
    mkdir backup && cp -a d? backup/
    t rm -r mnt/source
    exits 0 xorfs extract backup/d2 /source extracted
    same_tree source extracted
}

# The copy was used and the original was not, so the copy's catalog is simply the newer one.
used_copy_among_the_originals() {
    filled_pool 2 1
    mkdir backup && cp -a d? backup/
    exits 0 xorfs mount backup/d1 mnt
    t rm -r mnt/source
    unmount_pool
    rm -r d1 && "$@" backup/d1 d1
    exits 8 xorfs mount mount.conf mnt
    said "different copies of the pool"
    exits 0 xorfs rebuild mount.conf --keep d2
    survives_without d3
}

# By its own catalog, it is still in its place.
directory_that_was_left_behind() {
    local before
    filled_pool 2 1
    cp -a d2 new
    set_config disks '["d1", "new", "d3"]'
    mount_pool
    unmount_pool
    before=$(fingerprint d1 d3 new)
    exits 0 xorfs mount d2 mnt
    said "taken for part of a copy"
    unmount_pool
    equal "$(fingerprint d1 d3 new)" "$before" "the pool"
}

backup_drive_in_a_disks_place() {
    exits 0 xorfs init mount.conf --data 2 --parity 1 drive1/d1 drive2/d2 drive3/d3
    mkdir backup && cp -a drive?/d? backup/
    mv drive1 unplugged && mv backup drive1
    equal "$(paths_of drive1/d1)" "$(echo "$PWD"/drive1/d?)" "the disks"
}

hard_linked_copy() {
    filled_pool 2 1
    mkdir backup && cp -al d? backup/
    exits 0 xorfs mount backup/d1 mnt
    t rm mnt/source/large
    unmount_pool
    is_whole
    survives_without d1
}

# The config names one disk by a relative path, and the others by absolute ones.
copied_config() {
    mkdir home
    exits 0 xorfs init home/mount.conf home/d1 d2 d3
    cp -a home backup
    exits 8 xorfs fsck backup/mount.conf
    said "original's own disk"
    rm home/mount.conf
    exits 0 xorfs fsck backup/mount.conf
}

moved_disk_is_no_copy() {
    filled_pool 2 1
    mkdir elsewhere && mv d2 elsewhere/renamed
    equal "$(paths_of elsewhere/renamed)" "$PWD/d1 $PWD/elsewhere/renamed $PWD/d3" "the disks"
    mv d1 d2 && mv elsewhere/renamed d1
    exits 0 xorfs status d1
}

# Mounts a pool of which old/ is an earlier copy.
mount_with_an_old_copy() {
    filled_pool 2 2
    mkdir old && cp -a d? old/
    : >"$SCRATCH/server.log"
    mount_foreground
    random_file source/folder/5000 6000 9
    random_file source/newer 700000
    t cp -a source/. mnt/source
    t sync mnt/source
}

# The command is given the old disk and the live one.
disk_is_put_back_in_place() {
    mount_with_an_old_copy
    "$@" old/d1/. d1/
    random_file source/newest 700000
    t cp -a source/. mnt/source
    t sync mnt/source
    exits 0 xorfs rebuild mount.conf
    unmount_pool
    is_whole
    survives_without d2 d3
}

pool_is_put_back_in_place() {
    local before
    mount_with_an_old_copy
    kill -STOP "$SERVER"
    cp -a old/. .
    before=$(fingerprint d?)
    kill -CONT "$SERVER"
    within 10 grep -q "stopped writing" "$SCRATCH/server.log"
    exits 1 t touch mnt/new
    [[ $(status_of .notes) == *"stopped writing"* ]] || fail "status does not say so"
    t "$XORFS" unmount mnt || true
    wait "$SERVER" || true
    equal "$(fingerprint d?)" "$before" "what was put back"
}

# On large disks the catalogs arrive long after the labels.
pool_is_put_back_slowly() {
    local before
    mount_with_an_old_copy
    mkdir away && mv d? away/
    rm old/d?/catalog.*
    before=$(cd old && fingerprint d?/shards)
    mv old/d? .
    within 10 grep -q "stopped writing" "$SCRATCH/server.log"
    t "$XORFS" unmount mnt || true
    wait "$SERVER" || true
    equal "$(fingerprint d?/shards)" "$before" "the shards"
}

part each_disk_opens_the_copy backup/disk{1..3}
part each_disk_opens_the_copy drive{1..3}/disk.old
part each_disk_opens_the_copy backup/drive{1..3}/disk
part part_of_a_copy
part copy_of_a_mounted_pool
part used_copy_among_the_originals mv
part used_copy_among_the_originals cp -a
part directory_that_was_left_behind
part backup_drive_in_a_disks_place
part hard_linked_copy
part pool_is_put_back_slowly
part copied_config
part moved_disk_is_no_copy
part disk_is_put_back_in_place cp -a
part disk_is_put_back_in_place cp -a --remove-destination
part pool_is_put_back_in_place
