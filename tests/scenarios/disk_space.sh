#!/usr/bin/env bash
# Real filesystems as drives: not mounted, unequal, shared and full.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_mounts

MIB=$((1 << 20))

# drives SIZE...: d1, d2, ... in MiB.
drives() {
    local i
    for ((i = 1; i <= $#; i++)); do memory_drive "d$i" "${!i}M"; done
}

available() {
    t df -B1 --output=avail mnt | tail -n 1
}

# fill FILE SEED: writes until that fails, which must be for want of space.
fill() {
    random_file /dev/stdout $((1024 * MIB)) "$2" 2>/dev/null |
        t dd of="$1" bs=1M iflag=fullblock conv=fsync 2>"fill$2.log" && fail "$1 had no end"
    grep -q 'No space left' "fill$2.log" || fail "$1: $(cat "fill$2.log")"
}

not_mounted() {
    local path=$1
    memory_drive drive 64M
    mkdir shelf mnt
    exits 0 xorfs init mount.conf --parity 1 "$path" d2 d3
    mount_pool
    fill_pool
    unmount_pool
    mount --bind drive shelf && umount drive

    # An unmount waits for the repairs that reads asked for, so it proves that they had their turn.
    mount_pool
    same_tree source mnt/source
    random_file mnt/new 100000
    unmount_pool
    equal "$(ls -A drive)" "" "what lies below the mount point"

    mount_pool
    said "not mounted there now"
    same_tree source mnt/source
    random_file mnt/new 100000
    exits 4 xorfs rebuild mount.conf
    exits 4 xorfs fsck mount.conf
    exits 1 xorfs status mount.conf
    said "$path was on the filesystem at $PWD/drive, which is not mounted"
    equal "$(ls -A drive)" "" "what lies below the mount point"

    mount --bind shelf drive
    within 20 status_is .state healthy
    umount -l drive
    within 5 status_is .state degraded
    same_tree source mnt/source
    exits 4 xorfs rebuild mount.conf
    unmount_pool
    equal "$(ls -A drive)" "" "what lies below the mount point"
}

has_space() {
    (($(available) > $1))
}

unequal_disks_fill() {
    local writers=() writer space
    drives 24 24 40 64 96
    exits 0 xorfs init mount.conf --data 2 --parity 2 d1 d2 d3 d4 d5
    mount_pool
    fill_pool
    t sync mnt/source
    space=$(available)
    for writer in 1 2 3 4; do
        fill "mnt/big$writer" "$writer" &
        writers+=($!)
    done
    for writer in "${writers[@]}"; do wait "$writer"; done
    exits 0 xorfs status mount.conf
    equal "$(status_of '[.disks[].errors.write] | add')" 0
    unmount_pool
    survives_without d4 d5

    mount_pool
    t rm mnt/big?
    within 10 has_space $((space * 9 / 10))
    random_file mnt/again $((space / 2))
    t sync mnt/again
    is_whole
}

# filled_by_someone_else DISK...: to the last byte, while data is on its way.
filled_by_someone_else() {
    local disk
    drives 32 32 32 32
    new_pool 2 2
    mount_pool
    fill_pool
    random_file mnt/doomed $((8 * MIB))
    t sync mnt/doomed
    random_file mnt/early 100000
    for disk in "$@"; do cat /dev/zero >"$disk/ballast" 2>/dev/null || true; done
    if (($# == 1)); then
        random_file mnt/late $((2 * MIB))
        t sync mnt/early mnt/late
    else
        exits 1 t dd if=/dev/zero of=mnt/late bs=1M count=2 conv=fsync
        said 'No space left'
    fi
    same_tree source mnt/source
    t rm mnt/doomed
    [[ $(disk_states) != *failed* ]] || fail "a full disk counts as failed"

    rm d?/ballast
    within 20 t sync mnt/early
    exits 0 xorfs rebuild mount.conf
    random_file mnt/late $((2 * MIB))
    unmount_pool
    is_whole
    survives_without d3 d4
    mount_pool
    t cmp mnt/early <(random_file /dev/stdout 100000)
    exits 1 test -e mnt/doomed
}

# What df promises can be written, and little more than that.
df_is_true() {
    local promised written
    mount_pool
    promised=$(available)
    fill mnt/all 1
    unmount_pool
    mount_pool
    written=$(t stat -f -c '(%b - %f) * %S' mnt)
    ((written > promised * 95 / 100 && written < promised * 105 / 100)) ||
        fail "df promised $promised bytes, and $((written)) fitted"
    (($(available) < promised / 20))
}

df_on_unequal_disks() {
    drives 16 24 40 64 96
    exits 0 xorfs init mount.conf --data 3 --parity 1 d1 d2 d3 d4 d5
    df_is_true
}

df_on_one_filesystem() {
    memory_drive shared 120M
    memory_drive d4 32M
    exits 0 xorfs init mount.conf --data 3 --parity 1 shared/d1 shared/d2 shared/d3 d4
    df_is_true
}

part not_mounted drive
part not_mounted drive/below
part unequal_disks_fill
part filled_by_someone_else d1
part filled_by_someone_else d1 d2 d3 d4
part df_on_unequal_disks
part df_on_one_filesystem
