#!/usr/bin/env bash
# Drives that another program has filled, to the last byte or inode.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_loops

MIB=$((1 << 20))

small_drive() {
    mkdir -p "$1"
    mount -t tmpfs -o size=32M,nr_inodes=200 none "$1"
}

btrfs_drive() {
    mkdir -p "$1"
    truncate -s 48M "$1.img"
    mkfs.btrfs -q --mixed "$1.img" >/dev/null
    plug_in "$1"
}

take_bytes() {
    local round
    for round in 1 2 3; do
        cat /dev/zero >>"$1/other$round" || sync -f "$1"
    done 2>/dev/null
}

take_inodes() {
    touch "$1"/other{1..200} 2>/dev/null || true
}

take_all() {
    take_bytes "$1"
    take_inodes "$1"
}

has_ballast() {
    [[ -s $1/xorfs/ballast.3 ]]
}

# Names enough that the commit which deletes them outgrows the log's preallocated space.
many_names() {
    mkdir mnt/many
    seq -f "mnt/many/%0200g" 1500 | t xargs touch
}

# deleting_works MAKE_DRIVE FILL
deleting_works() {
    local drive
    for drive in a b c; do "$1" $drive; done
    mkdir mnt
    exits 0 xorfs init mount.conf --data 2 --parity 1 {a,b,c}/xorfs
    mount_pool
    fill_pool
    many_names
    random_file mnt/cut 200000
    random_file mnt/doomed $((8 * MIB))
    unmount_pool

    for drive in a b c; do "$2" $drive; done
    exits 0 xorfs compact mount.conf
    mount_pool
    exits 1 t dd if=/dev/zero of=mnt/late bs=1M count=2 conv=fsync
    said 'No space left'
    t rm -f mnt/late # there may have been space for its name
    t rm -r mnt/many
    t sync mnt
    for drive in a b c; do "$2" $drive; done
    t truncate -s 10 mnt/cut
    t rm mnt/doomed
    t sync mnt
    disks_are "online online online" || fail "the disks are $(disk_states)"

    rm ./?/other*
    for drive in a b c; do sync -f $drive && within 20 has_ballast $drive; done
    unmount_pool
    is_whole
    mount_pool
    same_tree source mnt/source
    equal "$(echo mnt/*) $(stat -c %s mnt/cut)" "mnt/cut mnt/source 10"
}

one_drive_has_no_inodes() {
    local disk
    for disk in d1 d2 d3 d4; do small_drive $disk; done
    new_pool 2 2
    take_inodes d1
    mount_pool
    fill_pool
    t sync mnt/source/large
    equal "$(status_of '"\(.state) \(.tolerance) \(.disks[0].free)"')" "healthy 2 0"
    rm d1/other*
    within 10 status_is '.disks[0].free > 0' true
    unmount_pool
    survives_without d2 d3
}

# btrfs refuses writes while it shows free space. Every byte within the file's size must be saved.
pool_fills_btrfs_itself() {
    local drive size
    for drive in a b c; do
        mkdir $drive && truncate -s 128M $drive.img
        mkfs.btrfs -q $drive.img >/dev/null
        plug_in $drive
    done
    mkdir mnt
    exits 0 xorfs init mount.conf --data 2 --parity 1 {a,b,c}/xorfs
    mount_pool
    exits 1 t dd if=/dev/zero of=mnt/file bs=1M
    size=$(t stat -c %s mnt/file)
    unmount_pool
    mount_pool
    equal "$(t stat -c %s mnt/file)" "$size" "the size"
    t cmp -n "$size" /dev/zero mnt/file
}

part one_drive_has_no_inodes
part deleting_works small_drive take_all
command -v mkfs.btrfs >/dev/null || skip "needs btrfs-progs"
part deleting_works btrfs_drive take_bytes
part pool_fills_btrfs_itself
