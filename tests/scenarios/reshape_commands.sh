#!/usr/bin/env bash
# What the commands that change a pool refuse, how they keep the config, and fsck under its own name.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"
# shellcheck source=tests/support/reshape.sh
source "$SOURCE/tests/support/reshape.sh"

refused() {
    local pattern=$1
    shift
    exits 16 xorfs "$@"
    said "$pattern"
    cmp mount.conf first.conf
    [[ ! -e new ]] || fail "'$*' made a directory"
}

new_pool 2 1
cp mount.conf first.conf
exits 0 xorfs init other.conf other1 other2
mkdir taken
touch taken/file
cp -a d1 clone
mount_pool
random_file file 3000000
t cp file mnt/

exits 0 xorfs disk --help
said 'disk replace POOL OLD NEW'
exits 0 xorfs disk remove --help
refused 'disk add POOL DIR' disk
refused 'mean "disk remove"' disk remvoe mnt d1
refused 'mean "disk add"' add mnt new
refused 'mean "disk"' disks
refused 'mean "restripe"' restrip mnt
refused 'too few' disk replace mnt d1
refused 'has files in it' disk add mnt taken
refused 'another pool' disk add mnt other1
refused 'copy of one' disk add mnt clone
refused 'inside disk' disk add mnt d1/new
refused 'mount point' disk add mnt mnt/new
refused 'Not a directory' disk add mnt file
refused 'not one of' disk remove mnt new
refused 'not one of' disk remove mnt clone
refused 'needs 3 disks' disk remove mnt d1
refused 'not one of' disk replace mnt taken new
refused 'not one of' disk replace mnt taken d1
refused 'disks already' disk replace mnt d1 d2
refused 'need 4 disks' restripe mnt --parity 2
refused 'no code' restripe mnt --code cauchi
refused 'at most 32' restripe mnt --data 31 --parity 2
refused 'star' restripe mnt --code star
equal "$(ls taken)" file

# An edit made while mounted stays, and `restripe` alone does what it asks for.
jq '.timeout = 77 | .data = 3' first.conf >mount.conf
cp mount.conf edited.conf
exits 0 xorfs disk add mnt d4
cmp mount.conf.bak edited.conf
exits 0 xorfs disk add mnt d4
said already
exits 0 xorfs restripe mnt
equal "$(jq -c '[.timeout, .data, .disks]' mount.conf)" '[77,3,["d1","d2","d3","d4"]]'
equal "$(status_of .code.data d4)" 3

# A disk that has left can serve another pool, and then stands for that one.
exits 0 xorfs disk add mnt d5
exits 0 xorfs disk remove mnt d5
rm -r d5
exits 0 xorfs disk add other.conf d5
equal "$(status_of .pool d5)" "$(status_of .pool other.conf)"
exits 0 xorfs disk remove other.conf d5
rm -r d5
unmount_pool

# A server that knows no config says so, and the config that a command names is updated.
exits 0 xorfs mount d1 mnt
exits 0 xorfs disk add mnt d5
said 'without its config'
exits 0 xorfs disk add mount.conf d6
# A link is the disk that it leads to.
ln -s d2 link
exits 0 xorfs disk add mount.conf link --json
equal "$(reported 'keys | join(" ")')" "available bytes_moved code complete config lost_files notes"
exits 0 xorfs disk replace mount.conf d2 link
! grep 'taken away' output || fail "a member was called dispensable"
exits 0 xorfs disk add mount.conf d7
ln -sfn d7 link
exits 0 xorfs disk remove mount.conf link
unmount_pool
equal "$(listed_disks)" "d1 d2 d3 d4 d6"
exits 1 xorfs status mount.conf
exits 0 xorfs disk add mount.conf d5
exits 0 xorfs status mount.conf

# Lost drives: one gives way to the spare disks, and one to a new drive.
rm -r d1
exits 16 xorfs disk add mount.conf d1
said 'disk replace'
exits 0 xorfs disk remove mount.conf d1
rm -r d2
exits 0 xorfs disk replace mount.conf d2 new
equal "$(listed_disks)" "d3 d4 d6 d5 new"
equal "$(status_of '"\(.state) \(.tolerance)"')" "healthy 1"

# fsck(8) passes its own options on. The check at boot reads no data, and lets a degraded pool by.
ln -s "$XORFS" fsck.xorfs
ln -s "$XORFS" fsck.fuse.xorfs
flip_byte "$(find d? new -name '*.0' -size +100k | head -n 1)" 5000
exits 0 t ./fsck.xorfs -a -C0 -T mount.conf
exits 0 xorfs fsck -p mount.conf
exits 4 t ./fsck.fuse.xorfs -fn -C 0 mount.conf
exits 16 t ./fsck.xorfs -n -y mount.conf
exits 16 t ./fsck.xorfs -q mount.conf
exits 1 t ./fsck.xorfs -Vfy mount.conf
exits 0 xorfs fsck -y mount.conf
rm -r d3
exits 0 t ./fsck.xorfs -pf mount.conf
exits 0 xorfs extract mount.conf /file copy
cmp file copy
rm -r d4 d5 d6
exits 4 t ./fsck.xorfs -p mount.conf
