#!/usr/bin/env bash
# The disk commands, given the wrong directories, release no disk that holds data.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

gives_no_harmful_advice() {
    ! grep -E 'taken away|Empty it|disk remove`\.' "$SCRATCH/output" || fail "harmful advice"
}

# refused PATTERN ARGUMENTS...
refused() {
    local before
    before=$(cat ./*.conf)
    exits 16 xorfs disk "${@:2}"
    said "$1"
    gives_no_harmful_advice
    equal "$(cat ./*.conf)" "$before" "the config"
}

swapped() {
    local old
    filled_pool 2 1
    exits 0 xorfs disk add mount.conf former
    exits 0 xorfs disk remove mount.conf former
    equal "$(find former -type f | wc -l)" 2 "the files of a removed disk"
    exits 0 xorfs disk remove mount.conf former
    mkdir empty listed
    cp -a d3 clone
    ln -s d3 link
    set_config disks '["d1", "d2", "d3", "listed"]'
    for old in empty mistyped former clone listed; do
        refused 'comes first' replace mount.conf $old d3
    done
    refused 'comes first' replace mount.conf empty link
    refused 'disks already' replace mount.conf d1 d3
    refused 'copy of one' add mount.conf clone
    rm -r d3
    refused 'comes first' replace mount.conf empty d3
}

run_again() {
    filled_pool 2 1
    ln -s d1 link
    exits 0 xorfs disk replace mount.conf link new1
    said "The drive of $PWD/link has to stay"
    exits 0 xorfs disk replace mount.conf link new1
    rm -r d2
    exits 0 xorfs disk replace mount.conf d2 new2
    exits 0 xorfs disk replace mount.conf d2 new2
    said "$PWD/new2 has taken its place"
    refused 'comes first' replace mount.conf d2 new1
    refused 'comes first' replace mount.conf d2 d3

    mv d3 moved
    exits 0 xorfs disk replace mount.conf d3 moved
    exits 0 xorfs disk replace mount.conf d3 moved
    equal "$(jq -c .disks mount.conf)" '["new1","new2","moved"]'
    is_whole
}

listed_by_mistake() {
    new_pool 2 1
    exits 0 xorfs init other.conf other1 other2
    mkdir photos && touch photos/only
    set_config disks '["d1", "d2", "d3", "other1", "photos"]'
    local path
    for path in other1 photos; do
        exits 0 xorfs disk remove mount.conf $path
        said 'no longer'
        ! grep 'taken away' "$SCRATCH/output" || fail "$path was called dispensable"
    done
    exits 0 xorfs status other.conf
}

copy_names_the_original() {
    local before disk
    filled_pool 2 1
    mkdir copy
    cp -a d2 d3 mount.conf copy/
    exits 0 xorfs disk add mount.conf d4
    before=$(fingerprint d?)
    for disk in d1 d2 d4; do
        refused 'another copy of the pool' add copy/mount.conf $disk
        refused 'another copy of the pool' remove copy/mount.conf $disk
        refused 'another copy of the pool' replace copy/mount.conf copy/d1 $disk
        refused 'another copy of the pool' replace copy/mount.conf $disk copy/d2
    done
    equal "$(fingerprint d?)" "$before" "the original"

    mv d4 moved
    exits 0 xorfs disk add mount.conf moved
    said already
}

part swapped
part run_again
part listed_by_mistake
part copy_names_the_original
