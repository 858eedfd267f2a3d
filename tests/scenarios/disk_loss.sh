#!/usr/bin/env bash
# Disks that go away or are deleted, and come back.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

change_files() {
    local top
    for top in source mnt/source; do
        t rm "$top/folder/5000"
        t mv "$top/folder/70000" "$top/renamed"
        random_file "$top/folder/300000" 200000 7
        random_file /dev/stdout 500000 8 | t dd of="$top/large" bs=1M seek=1 conv=notrunc status=none
        t find "$top" -exec touch -h -d 2020-01-01 {} +
    done
}

has_caught_up() {
    same_tree source mnt/source
    within 20 status_is '.disks[0].state' online
    is_whole
    unmount_pool
    survives_without d2 d3
}

away_while_unmounted() {
    filled_pool 4 2
    set_config auto_replace false
    mv d1 away
    mount_pool
    change_files
    unmount_pool
    mv away d1
    exits 1 xorfs status mount.conf
    disks_are "stale online online online online online"
    mount_pool
    has_caught_up
}

away_while_mounted() {
    filled_pool 4 2
    set_config auto_replace false
    mount_pool
    random_file mnt/unsynced 700000
    mv d1 away
    change_files
    t sync mnt/source
    disks_are "missing online online online online online"
    mv away d1
    within 20 status_is '.disks[0].state == "missing"' false
    exits 0 xorfs rebuild mount.conf
    t cmp mnt/unsynced <(random_file /dev/stdout 700000)
    has_caught_up
}

back_as_member_after_replacement() {
    filled_pool 4 2
    mv d1 old
    exits 0 xorfs rebuild mount.conf
    mount_pool
    change_files
    rm -r d1 && mv old d1
    within 20 status_is '.disks[0].state == "missing"' false
    exits 0 xorfs rebuild mount.conf
    has_caught_up
}

# Three of six are lost, and are made anew, empty. Then one of the old ones appears at another path.
back_as_non_member_after_replacement() {
    local before
    filled_pool 4 2
    mv d1 old && rm -r d2 d3
    exits 4 xorfs rebuild mount.conf
    said /source/large
    set_config disks '.disks + ["old"]'
    before=$(fingerprint old)
    exits 0 xorfs rebuild mount.conf
    equal "$(fingerprint old)" "$before" "the old disk"
    rm -r old
    set_config disks '.disks[:6]'
    is_whole
    survives_without d4 d5
}

# Only the server's log is watched, because `status` would make it look.
idle_loss_is_noticed() {
    local start
    filled_pool 2 2
    mount_foreground
    same_tree source mnt/source
    rm -r d2
    start=$(now_ms)
    within 10 grep -q "$PWD/d2 is gone" "$SCRATCH/server.log"
    (($(now_ms) - start <= 2000)) || fail "it took $(($(now_ms) - start)) ms"
    equal "$(status_of .tolerance)" 1
}

keep_busy() {
    local round=0
    until [[ -e stop ]]; do
        random_file "mnt/busy$((round++ % 4))" 300000
        t sync mnt
        t dd if=mnt/source/large of=/dev/null bs=1M iflag=direct status=none
    done
}

# A name that the server made meanwhile would have `rm -rf` fail with "Directory not empty".
does_not_fight_rm() {
    local busy name
    filled_pool 4 2
    mount_pool
    keep_busy &
    busy=$!
    rm -rf d2
    # The same, with sleeps for the pace of a slow drive. No server can know before the first `rm`.
    rm d5/xorfs-*
    sleep 0.2
    rm d5/catalog.log
    sleep 0.2
    find d5 -depth >doomed
    while read -r name; do
        if [[ -d $name ]]; then rmdir "$name"; else rm -f "$name"; fi
        sleep 0.2
    done <doomed
    within 30 test -e d2/label.json -a -e d5/label.json
    touch stop
    wait "$busy"
    exits 0 xorfs rebuild mount.conf
    unmount_pool
    survives_without d1 d3
}

part away_while_unmounted
part away_while_mounted
part back_as_member_after_replacement
part back_as_non_member_after_replacement
part idle_loss_is_noticed
part does_not_fight_rm
