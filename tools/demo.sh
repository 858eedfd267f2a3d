#!/usr/bin/env bash
# Makes a 4+2 pool in a scratch folder, loses four of its six disks two at a time, and no file.
# Usage: demo.sh XORFS [TREE]
set -euo pipefail

program=$(realpath "$1")
tree=$(realpath "${2:-/usr/include}")
if [[ ! -r /dev/fuse || ! -w /dev/fuse ]]; then
    echo "The demo needs /dev/fuse. Run 'modprobe fuse', or give the container that device." >&2
    exit 1
fi
scratch=$(mktemp -d "${TMPDIR:-/tmp}/xorfs-demo.XXXXXX")

clean_up() {
    cd /
    timeout 60 "$program" unmount "$scratch/mnt" 2>/dev/null ||
        fusermount3 -uqz "$scratch/mnt" 2>/dev/null || true
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT
cd "$scratch"

run() {
    printf '\n$ %s\n' "$*"
    if [[ $1 == xorfs ]]; then set -- "$program" "${@:2}"; fi
    timeout 600 "$@"
}

# A fresh mount has nothing cached, and a read-only one repairs nothing on the way.
compare() {
    run xorfs unmount mnt
    run xorfs mount mount.conf mnt -o ro
    run diff -r --no-dereference "$tree" mnt/copy
    echo "All $(timeout 600 find mnt/copy -type f | wc -l) files are equal."
    run xorfs unmount mnt
}

run xorfs init mount.conf --data 4 --parity 2 disk1 disk2 disk3 disk4 disk5 disk6
run xorfs mount mount.conf mnt
run cp -a "$tree" mnt/copy
run rm -rf disk2 disk5
compare
run xorfs status mount.conf || (($? == 1))
run xorfs rebuild mount.conf
run xorfs mount mount.conf mnt
run rm -rf disk1 disk4
compare
printf '\nFour of the six disks were deleted, and nothing was lost. The demo passed.\n'
