#!/usr/bin/env bash
# One disk stops answering. All else goes on after the timeout, and the disk is used when it wakes.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

# Well above the disks' timeout, yet short enough to catch a call that hangs.
LIMIT=30
# The search for leaks at exit has to stop every thread, and cannot stop one that is stuck.
export LSAN_OPTIONS=detect_leaks=0

# goes_on_while HANG WAKE: both are commands.
goes_on_while() {
    new_pool 2 2
    set_config timeout 2
    mount_pool
    fill_pool
    unmount_pool
    mount_pool

    $1
    same_tree source mnt/source
    random_file source/new 5000000 2
    t cp -a source/new mnt/source/
    t touch -r source mnt/source
    t sync mnt/source/new
    exits 1 xorfs status mount.conf
    disks_are "failed online online online"
    t df mnt >/dev/null
    unmount_pool

    exits 1 xorfs status mount.conf
    said d1
    mount_pool
    same_tree source mnt/source
    t touch mnt/written
    $2
    within 30 status_is '.disks[0].state | . == "online" or . == "stale"' true
    exits 0 xorfs rebuild mount.conf
    is_whole
    unmount_pool
    survives_without d2 d3
}

every_call_hangs() {
    remote_drive d1
    goes_on_while "kill -STOP $DRIVE" "kill -CONT $DRIVE"
}

# The stuck thread cannot even be killed, so the old server outlives its mount and keeps that disk.
writes_hang() {
    image_drive d1 64M
    at_exit "fsfreeze -u $PWD/d1 2>/dev/null"
    goes_on_while "fsfreeze -f d1" "fsfreeze -u d1"
}

part every_call_hangs
need_loops
part writes_hang
