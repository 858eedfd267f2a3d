#!/usr/bin/env bash
# `extract` keeps all that a copy can keep, mounted or not, and salvages a pool beyond its parity.
# `map` shows where a file is.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"

command -v setfattr setfacl >/dev/null || skip "needs setfattr and setfacl"
odd=$'\xff\nodd'
mkdir -p tree/{folder/deep,empty,locked} outside
random_file tree/large 1200000
random_file "tree/folder/$odd" 1000 2
echo small >tree/locked/small
ln tree/large tree/folder/deep/twin
ln -s "$SCRATCH/outside" tree/link
mkfifo tree/pipe
truncate -s 64M tree/sparse
echo island | dd of=tree/sparse bs=1M seek=50 conv=notrunc status=none
setfattr -n user.colour -v red tree/large tree/folder || skip "no extended attributes in $SCRATCH"
setfacl -m u:56:r-x,d:g:78:rwx tree/folder || skip "no ACLs in $SCRATCH"
if ((EUID == 0)); then
    chown -h 12:34 tree/large tree/link
    mknod tree/null c 1 3
else
    skip_check "owners and devices: needs root"
fi
chmod 6711 tree/large
chmod 555 tree/locked
touch -h -d '2001-02-03 04:05:06.789' tree/link tree/folder tree/large

expect_copy() {
    diff <(describe_tree tree) <(describe_tree "$1") || fail "attributes in $1 differ"
    cmp tree/large "$1/large"
    cmp "tree/folder/$odd" "$1/folder/$odd"
    [[ $1/large -ef $1/folder/deep/twin ]] || fail "the hard link became a copy"
    equal "$(getfattr --only-values -n user.colour "$1/large" "$1/folder")" redred
    equal "$(cd "$1" && getfacl -nRP . | sort)" "$(cd tree && getfacl -nRP . | sort)" "the ACLs"
    equal "$(dd if="$1/sparse" bs=1M skip=50 count=1 status=none | tr -d '\0')" island
    (($(raw_bytes "$1/sparse") < 2000000)) || fail "the holes were filled"
    [[ ! -e tree/null ]] || equal "$(stat -c %t:%T "$1/null")" 1:3
    equal "$(ls outside)" "" "what was written through the link"
}

new_pool 3 1
mount_pool
t cp -a tree mnt/
exits 0 xorfs extract mnt /tree mounted
expect_copy mounted
exits 16 xorfs extract mnt / mnt/copy
said "pool's own"
exits 0 xorfs map mnt mnt/tree/large
said '^/tree/large: 1.1 MiB.*healthy'
said 'cauchy 3\+1 +(  [DP]){4} +1$'
unmount_pool

# Neither a config nor a mount, and not a byte of a disk changes.
rm mount.conf
before=$(find d? -type f -exec cksum {} +)
mkdir whole
exits 0 xorfs extract d2 / whole
expect_copy whole/tree
exits 0 xorfs extract d2 "tree/folder/$odd" "one$odd"
cmp "tree/folder/$odd" "one$odd"
exits 16 xorfs extract d2 /tree/large "one$odd"
said 'overwrites nothing'
exits 16 xorfs extract d2 /tree whole
exits 16 xorfs extract d2 /tree/link/.x nothing
said 'has no /tree/link/.x'
exits 16 xorfs extract d2 / d1/inside
exits 16 xorfs extract d2 / no/such/folder
exits 16 xorfs map d2 /tree
equal "$(find d? -type f -exec cksum {} +)" "$before" "the disks"

rm -r d1
exits 0 xorfs map d2 /tree/large
said degraded
said 'cauchy 3\+1 +x(  [DP]){3} +0$'
exits 0 xorfs extract d2 /tree degraded
expect_copy degraded

# With two of four disks, at least a third of the data is still there, and the rest is zeros.
rm -r d3
exits 0 xorfs map d2 /tree/large
said LOST
exits 4 xorfs extract d2 /tree salvaged --json
jq -e '.lost_files | contains(["/tree/large", "/tree/folder/deep/twin"])' output >/dev/null ||
    fail "the loss is not listed: $(cat output)"
diff <(describe_tree tree) <(describe_tree salvaged) || fail "names or attributes were not salvaged"
read -r wrong lost < <({ cmp -l tree/large salvaged/large || true; } |
    awk '$3 != 0 { wrong++ } END { print wrong + 0, NR }')
equal "$wrong" 0 "the count of bytes that are neither right nor zero"
((lost > 0 && lost < 820000)) || fail "$lost of 1200000 bytes were lost"
