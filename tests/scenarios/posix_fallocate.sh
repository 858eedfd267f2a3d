#!/usr/bin/env bash
# What fallocate promised is still there when other files have filled the pool.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

need_root
promised=$((40 << 20))

available() {
    t df -B1 --output=avail mnt | tail -n 1
}

for disk in d{1..6}; do
    mkdir "$disk"
    mount -t tmpfs -o size=32m test "$disk" || skip "cannot mount a tmpfs"
done
new_pool 4 2
mount_pool
exits 1 t fallocate -l 1G mnt/huge
said 'No space left'
equal "$(t stat -c %s mnt/huge)" 0 "the size after a refusal"

before=$(available)
t fallocate -l "$promised" mnt/promised
t fallocate -l "$promised" mnt/promised
equal "$(t stat -c '%s %b' mnt/promised)" "$promised $((promised / 512))" "size and blocks"
(($(raw_bytes d?) < 12 << 20)) || fail "fallocate wrote to the disks"
remount
(($(available) <= before - promised)) || fail "df still offers the space"

# This writer stops only if write(2) itself fails. Readers are not affected by that.
LIMIT=30 exits 1 t dd if=/dev/zero of=mnt/filler bs=1M
said 'error writing.*No space left'
t cat mnt/filler >/dev/null
(($(t stat -c %b mnt/filler) * 512 > 30 << 20)) || fail "the rest of the pool was not usable"
exits 1 t fallocate -l 8M mnt/late
random_file data "$promised"
t dd if=data of=mnt/promised bs=1M conv=notrunc,fsync status=none
remount
t cmp data mnt/promised
equal "$(t stat -c %b mnt/promised)" $((promised / 512)) "the blocks once written"

t rm mnt/filler mnt/promised
exits 1 t dd if=/dev/zero of=mnt/direct bs=1M oflag=direct
said 'error writing.*No space left'

# Deleting, truncating and punching each give a reservation back.
t rm mnt/direct
for release in rm 'truncate -s 0' 'fallocate -p -l 70M'; do
    t fallocate -l 70M mnt/first
    exits 1 t fallocate -l 70M mnt/second
    # shellcheck disable=SC2086 # a command with its options
    t $release mnt/first
    within 10 t fallocate -l 70M mnt/second
    t rm mnt/second
    within 10 t fallocate -l 70M mnt/first
done
