#!/usr/bin/env bash
# A mount made on a stale disk shows the newer catalog once the others come, whatever was cached.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

first() (
    cd "$1"
    mkdir folder
    for name in same grown shrunk rewritten removed folder/old; do echo "old $name" >"$name"; done
    ln -s same link
)

second() (
    cd "$1"
    echo more >>grown
    echo s >shrunk
    echo NEW 1<>rewritten
    rm removed
    mv folder/old folder/new
    ln -sfn grown link
    echo added >added
)

shows() {
    t diff -r --no-dereference "$1" mnt >/dev/null 2>&1
}

mkdir plain away
new_pool 1 2
set_config auto_replace false
mount_pool
first plain
first mnt
unmount_pool
cp -a d1 stale
mount_pool
second mnt
unmount_pool
mv d2 d3 away
rm -r d1/*
cp -a stale/. d1

mount_pool
shows plain || fail "the stale disk does not show the old files"
[[ ! -e mnt/added ]] || fail "the disk is not stale"
exits 1 t bash -c 'echo lost >>mnt/same'
said 'Read-only file system'
(
    exec 3<mnt/same 4<mnt/grown
    second plain
    mv away/* .
    within 10 shows plain
    equal "$(t cat <&3)" "old same" "a file that stayed open and did not change"
    ! t cat <&4 2>/dev/null || fail "an open file still reads with its old size"
    within 10 t touch mnt/same
    echo last | t tee -a plain/grown mnt/grown >/dev/null
)
unmount_pool
mount_pool
t diff -r --no-dereference plain mnt
