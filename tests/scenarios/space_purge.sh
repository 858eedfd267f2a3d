#!/usr/bin/env bash
# A recorder deletes its oldest clips until df shows enough free space, and then uses it.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_mounts

MIB=$((1 << 20))

# Takes a format of stat(1) that gives blocks.
df_bytes() {
    echo $(($(t stat -f -c "$1 * %S" mnt)))
}

for disk in d1 d2 d3; do memory_drive "$disk" 32M; done
new_pool 2 1
mount_pool
total=$(df_bytes %b)
random_file clip $((MIB / 2))
for clip in {100..179}; do t cp clip "mnt/$clip"; done
t sync mnt

goal=$(($(df_bytes %a) + 10 * MIB))
for ((gone = 0; gone < 40 && $(df_bytes %a) < goal; gone++)); do
    t rm "mnt/$((100 + 2 * gone))"
    now=$(df_bytes %b)
    ((now > total * 97 / 100 && now < total * 103 / 100)) || fail "the total went from $total to $now"
done
((gone >= 19 && gone <= 22)) || fail "$gone clips were deleted where 20 were enough"

random_file mnt/long $(($(df_bytes %a) * 95 / 100))
t sync mnt/long
t cmp clip mnt/101
unmount_pool
