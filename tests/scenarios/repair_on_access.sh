#!/usr/bin/env bash
# Reading a file puts its shards back, and leaves other files' to the rebuild.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

shards_on() {
    find "$1" -name '*-*.[0-9]' 2>/dev/null | wc -l
}

has_shards() {
    (($(shards_on "$1") == $2))
}

random_file first $((3 << 20)) 1
random_file second $((3 << 20)) 2
new_pool 4 2
for name in first second; do
    mount_pool
    t cp "$name" mnt/
    unmount_pool
done

rm -rf d2 d5
mount_pool
sleep 2
[[ ! -e d2 ]] || fail "a disk was replaced before any repair needed it"
t cmp first mnt/first
within 10 has_shards d2 1
within 10 has_shards d5 1
exits 1 xorfs status mount.conf
t cmp second mnt/second
within 10 status_is .state healthy

# The kernel has both files cached by now.
rm -rf d1 d6
sleep 2
t cmp first mnt/first
t cmp second mnt/second
within 10 status_is .state healthy

# A visitor who is gone in a moment does not stop the unmount.
exec {visitor}<mnt/first
sleep 0.3 &
exec {visitor}<&-
unmount_pool

# Single shards, parity among them, and an unmount that comes at once.
rm d?/shards/1-*.[05]
mount_pool
t cmp first mnt/first
unmount_pool
exits 0 xorfs fsck mount.conf

echo '{"disks": ["d1", "d2", "d3", "d4", "d5", "d6"], "auto_replace": false}' >mount.conf
rm -rf d3
mount_pool
t cmp first mnt/first
unmount_pool
[[ ! -e d3 ]] || fail "auto_replace is off"
exits 0 xorfs rebuild mount.conf
