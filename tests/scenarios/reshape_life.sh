#!/usr/bin/env bash
# A 2+1 pool grows a disk at a time to 6+3, loses three disks, shrinks to 4+2 and changes to gz,
# all while mounted, written and read.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"
# shellcheck source=tests/support/reshape.sh
source "$SOURCE/tests/support/reshape.sh"

expect_pool() {
    local shape=$1 tolerance=$2 listed=$3
    equal "$(status_of '[.state, .code.name, .code.data, .code.parity, .tolerance] | join(" ")')" \
        "healthy $shape $tolerance"
    equal "$(jq -r '[.code, .data, .parity] | join(" ")' mount.conf)" "$shape" "the config's code"
    equal "$(listed_disks)" "$listed" "the config's list"
    same_on_disk tree/large mnt/tree/large
}

expect_code() {
    exits 0 xorfs map mnt /tree/large --json
    equal "$(jq -r '[.pieces[].code | "\(.name) \(.data) \(.parity)"] | unique | join(",")' output)" "$1"
}

new_pool 2 1
mount_pool
mkdir tree
cp -a "$SOURCE/fs" tree/
random_file tree/large $((12 * MIB + 123))
t cp -a tree mnt/
random_file mnt/load $((8 * MIB)) 2
start_load mnt/load

members="d1 d2 d3"
for step in "4 3 1" "5 3 2" "6 4 2" "7 4 3" "8 5 3" "9 6 3"; do
    read -r disk data parity <<<"$step"
    exits 0 xorfs disk add mount.conf "d$disk"
    exits 0 xorfs restripe mnt --data "$data" --parity "$parity"
    members+=" d$disk"
    expect_pool "cauchy $data $parity" "$parity" "$members"
    expect_code "cauchy $data $parity"
done

rm -rf d1 d5 d9
same_on_disk tree/large mnt/tree/large
t diff -r tree mnt/tree
exits 0 xorfs rebuild mnt
expect_pool "cauchy 6 3" 3 "$members"

exits 16 xorfs disk remove mnt d2
said 'needs 9 disks.*restripe'
exits 0 xorfs restripe mnt --data 4 --parity 2
for disk in d2 d6 d9; do
    exits 0 xorfs disk remove mnt "$disk"
    equal "$(find "$disk" -type f -size +0 -printf '%f')" label.json "what $disk keeps"
    rm -r "$disk"
done
expect_pool "cauchy 4 2" 2 "d1 d3 d4 d5 d7 d8"

exits 0 xorfs disk replace mnt d3 new3
rm -r d3
exits 0 xorfs restripe mnt --code gz
expect_pool "gz 4 2" 2 "d1 d4 d5 d7 d8 new3"
expect_code "gz 4 2"
stop_load
unmount_pool

exits 0 xorfs fsck mount.conf -n
rm -r d1 d8
mount_pool -o ro
same_tree tree mnt/tree
t cmp load.expected mnt/load
