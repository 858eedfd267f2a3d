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

# The server waits as long before it repairs a damaged disk as before it may replace a lost one.
# So once d5 has its label again, d2 was due. The unmount then waits for any queued repair.
rm -rf d2
mount_pool
rm d5/label.json
within 20 test -e d5/label.json
unmount_pool
[[ ! -e d2 ]] || fail "a disk was replaced before any repair needed it"

rm -rf d5
mount_pool
unmount_pool
[[ ! -e d2 && ! -e d5 ]] || fail "a disk was replaced before any repair needed it"
mount_pool
t cmp first mnt/first
within 10 has_shards d2 1
within 10 has_shards d5 1
exits 1 xorfs status mount.conf
t cmp second mnt/second
within 10 status_is .state healthy

# The kernel has both files cached by now. The sleep is the time that the server is allowed for
# noticing the loss and dropping that cache, since each file is read only once.
rm -rf d1 d6
sleep 2
t cmp first mnt/first
t cmp second mnt/second
within 10 status_is .state healthy

# A process that holds a file for a moment does not stop the unmount. That process is the sleep.
exec {held}<mnt/first
sleep 0.3 &
exec {held}<&-
unmount_pool

# Single shards, parity among them, and an unmount that comes at once.
rm d?/shards/1-*.[05]
mount_pool
t cmp first mnt/first
unmount_pool
exits 0 xorfs fsck mount.conf

# The unmount also waits for a disk to be replaced. Tests that expect no replacement rely on this.
rm -rf d3
mount_pool
t cmp first mnt/first
unmount_pool
has_shards d3 1 || fail "the unmount did not wait for the repair"
exits 0 xorfs rebuild mount.conf

echo '{"disks": ["d1", "d2", "d3", "d4", "d5", "d6"], "auto_replace": false}' >mount.conf
rm -rf d3
mount_pool
t cmp first mnt/first
unmount_pool
[[ ! -e d3 ]] || fail "auto_replace is off"
exits 0 xorfs rebuild mount.conf
