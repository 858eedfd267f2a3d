#!/usr/bin/env bash
# A drive is its filesystem, through bind mounts and subvolumes, and an emptied disk is still ours.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_loops

# bind_folder DISK: shows drive/DISK/xorfs at DISK, as a container does, making it if need be.
bind_folder() {
    mkdir -p "$1" "drive/$1/xorfs"
    mount --bind "drive/$1/xorfs" "$1"
}

nothing_is_rebuilt_on() {
    exits 4 xorfs rebuild mount.conf
    exits 4 xorfs fsck mount.conf
    equal "$(ls -A "$1")" "" "what $1 holds"
}

behind_a_bind_mount() {
    local disk
    for disk in d1 d2 d3; do memory_drive "drive/$disk" 32M && bind_folder "$disk"; done
    filled_pool 2 1

    rm -r d2/*
    exits 1 xorfs fsck mount.conf
    is_whole

    umount d2 drive/d2
    bind_folder d2
    nothing_is_rebuilt_on d2
    said "bind mount that may show the filesystem below its drive"

    umount d2
    memory_drive drive/d2 32M && bind_folder d2
    exits 1 xorfs status mount.conf
    said "xorfs disk replace POOL $PWD/d2 $PWD/d2"
    exits 0 xorfs disk replace mount.conf d2 d2
    survives_without d1
}

new_drive_in_place() {
    memory_drive d2 32M
    filled_pool 2 1
    umount d2
    exits 16 xorfs disk replace mount.conf d2 d2
    said 'not mounted there now'
    equal "$(ls -A d2)" "" "what lies below the mount point"
    memory_drive d2 32M
    mount_pool
    said 'If that is a new drive, run .xorfs rebuild'
    same_tree source mnt/source
    unmount_pool
    equal "$(ls -A d2)" "" "what the unknown drive holds"
    exits "$2" xorfs "$1" mount.conf
    survives_without d1
}

# Its f_fsid is the number of its device.
xfs_under_another_number() {
    truncate -s 300M drive.img spacer.img
    mkfs.xfs -q drive.img
    mkdir drive d2 mnt
    plug_in drive
    mkdir drive/xorfs && mount --bind drive/xorfs d2
    filled_pool 2 1
    local first
    first=$(stat -c %d d2)
    umount d2
    within 20 umount drive
    within 20 is_unplugged drive
    while [[ $(stat -c %d drive) == "$first" || ! -d drive/xorfs ]]; do
        ! mountpoint -q drive || { umount drive && within 20 is_unplugged drive; }
        at_exit "losetup -d $(losetup -f --show spacer.img)"
        plug_in drive
    done
    mount --bind drive/xorfs d2
    rm -r d2/*
    exits 0 xorfs rebuild mount.conf
    is_whole
}

subvolumes_are_one_drive() {
    local name offered free
    truncate -s 160M one.img
    mkfs.btrfs -q one.img >/dev/null
    mkdir one mnt
    plug_in one
    for name in a b c d; do btrfs -q subvolume create "one/$name"; done
    exits 0 xorfs init mount.conf --data 2 --parity 1 one/{a,b,c}/xorfs
    said 'same device'
    exits 0 xorfs disk add mount.conf one/d/xorfs
    said 'same device'
    offered=$(status_of .available)
    free=$(df -B1 --output=avail one | tail -n 1)
    ((offered > free / 3 && offered <= free * 2 / 3)) || fail "$offered bytes offered of $free"
}

# keep_only DISK NAME: as `rm -rf` leaves it where open files cannot be deleted.
keep_only() {
    find "$1" -mindepth 1 -maxdepth 1 ! -name "$2" -exec rm -r {} +
}

stays_untouched() {
    local before
    before=$(fingerprint d2)
    exits 4 xorfs rebuild mount.conf
    said "$1"
    exits 16 xorfs disk replace mount.conf d2 d2
    equal "$(fingerprint d2)" "$before"
}

leftovers() {
    mkdir other
    (cd other && filled_pool 2 1)
    filled_pool 2 1

    keep_only d2 shards
    exits 16 xorfs init third.conf d2 d9
    exits 0 xorfs rebuild mount.conf

    rm -r d2/*
    mkdir d2/shards
    touch d2/{.fuse_hidden0000000a00000001,shards/.nfs00000000000a1b2c00000002,owner.json,ballast.0}
    exits 1 xorfs fsck mount.conf
    survives_without d1

    keep_only d2 shards
    touch d2/shards/notes.txt
    stays_untouched "someone else's files"
    rm -r d2/*
    echo mine >d2/owner.json
    stays_untouched "someone else's files"
    rm d2/*
    cp -a other/d2/shards d2/
    stays_untouched 'shards of another pool'
}

# libfuse renames a file that is deleted while open, so its folder cannot go.
emptied_while_in_use() {
    remote_drive d2
    new_pool 2 1
    mount_pool
    fill_pool
    t sync mnt/source/large
    t rm -rf d2/* 2>/dev/null || true
    [[ -d d2/shards ]] || fail "nothing was left behind"
    within 20 disks_are "online missing online"
    exits 0 xorfs rebuild mnt
    unmount_pool
    survives_without d1
}

new_disk_leads_back_inside() {
    filled_pool 2 1
    mount_pool
    mkdir export alias
    t mount --bind mnt/source export
    mount --bind d1 alias
    exits 16 xorfs disk add mnt export/new
    said "lies inside"
    exits 16 xorfs disk replace mnt d1 alias/new
    said "lies inside"
    t umount -i export alias
}

part new_disk_leads_back_inside
part behind_a_bind_mount
part new_drive_in_place rebuild 0
part new_drive_in_place fsck 1
part leftovers
for tool in bindfs mkfs.xfs mkfs.btrfs; do command -v $tool >/dev/null || skip "needs $tool"; done
part emptied_while_in_use
part xfs_under_another_number
part subvolumes_are_one_drive
