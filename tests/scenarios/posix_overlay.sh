#!/usr/bin/env bash
# A pool as the upper layer of an overlay: the same changes as in a plain copy give the same tree.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_mounts
grep -qw overlay /proc/filesystems || modprobe -q overlay || skip "no overlay filesystem"

mount_overlay() {
    t mount -t overlay none merged -o "lowerdir=$PWD/lower,upperdir=$PWD/mnt/upper" \
        -o "workdir=$PWD/mnt/work,redirect_dir=on"
}

change() (
    cd "$1"
    t rm deleted
    t mv moved kept/arrived
    t mv replacing replaced
    t mv tree other_tree
    t rm -r opaque
    t mkdir opaque
    echo fresh >opaque/fresh
    echo more >>appended
    t ln appended kept/link
    t mv kept/file deleted
)

mkdir -p lower/{kept,tree,opaque} merged
for name in deleted moved replacing replaced appended {kept,tree,opaque}/file; do
    echo "$name" >"lower/$name"
done
cp -a lower plain
change plain

new_pool 2 1
mount_pool
t mkdir mnt/{upper,work}
mount_overlay
trap 'umount -l "$SCRATCH/merged" 2>/dev/null || true; release_all' EXIT
change merged
t diff -r plain merged
t umount merged

unmount_pool
exits 0 xorfs fsck mount.conf -n
mount_pool
equal "$(t stat -c '%F %t:%T' mnt/upper/moved)" "character special file 0:0" "the whiteout"
mount_overlay
t diff -r plain merged
t umount merged
