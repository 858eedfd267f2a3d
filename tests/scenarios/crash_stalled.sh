#!/usr/bin/env bash
# One drive is frozen, so its catalog copy lags while several programs sync. Then the power fails.
# Whatever fsync acknowledged must survive, even without two of the drives that had it.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_loops

others=(d2 d3 d4 d5 d6)

# make_folders PREFIX: until a call fails. Lists those that were synced in `acknowledged`.
make_folders() {
    local i
    for ((i = 0; ; i++)); do
        mkdir "mnt/$1$i" && sync "mnt/$1$i" || return 0
        echo "$1$i" >>acknowledged
    done 2>/dev/null
}

has_acknowledged() {
    (($(wc -l <acknowledged) >= $1))
}

none_is_lost() {
    equal "$(comm -23 <(sort acknowledged) <(t ls mnt | sort))" "" "lost folders"
    same_tree source mnt/source
}

for drive in d1 "${others[@]}"; do image_drive "$drive" 256M; done
filled_pool 4 2
mount_foreground
t mkdir mnt/first
t sync mnt/first

at_exit "fsfreeze -u '$PWD/d1' 2>/dev/null"
fsfreeze -f d1
touch acknowledged
syncers=()
for prefix in a b c d; do
    make_folders "$prefix" &
    syncers+=($!)
done
within 60 has_acknowledged 200
disks_are "online online online online online online" || fail "the disks are $(disk_states)"

t xfs_io -x -c shutdown "${others[@]}"
kill -KILL "$SERVER"
fsfreeze -u d1
wait "$SERVER" "${syncers[@]}" 2>/dev/null || true
t xfs_io -x -c shutdown d1
t umount mnt d1 "${others[@]}"

plug_in d1 d4 d5 d6
mount_pool -o ro
none_is_lost
unmount_pool

plug_in d2 d3
mount_pool
none_is_lost
xorfs fsck mount.conf >output || (($? == 1)) || fail "fsck: $(cat output)"
is_whole
unmount_pool
