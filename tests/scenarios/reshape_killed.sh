#!/usr/bin/env bash
# Each command that changes a pool is killed, later each time, until it ends by itself.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"
# shellcheck source=tests/support/reshape.sh
source "$SOURCE/tests/support/reshape.sh"

# A kill in the middle of a commit leaves it on a few catalog copies, which lowers `tolerance` until
# the next open. So only the shards are judged until the command has ended.
expect_sound() {
    equal "$(status_of '"\(.degraded_segments) \(.lost_files)"')" "0 []" "the damage and the losses"
}

killed_again_and_again() {
    local ms=4 code
    while :; do
        code=0
        { timeout -s KILL "${ms}e-3" "$XORFS" "$@"; } >output 2>&1 || code=$?
        expect_sound
        ((code)) || break
        ((code == 137 && ms < 100000)) || fail "'$*' gave $code: $(cat output)"
        kills=$((kills + 1))
        ms=$((ms * 2))
    done
    equal "$(status_of .tolerance)" 2 "the tolerance"
}

kills=0
new_pool 2 2
mount_pool
random_file file $((16 * MIB))
t cp file mnt/
unmount_pool

killed_again_and_again disk add mount.conf d5
killed_again_and_again disk replace mount.conf d1 d6
killed_again_and_again disk remove mount.conf d2
killed_again_and_again restripe mount.conf --code gz
((kills >= 4)) || fail "only $kills commands were killed"
equal "$(listed_disks)" "d3 d4 d5 d6"

# The server dies under a job, and the command goes on by itself.
mount_foreground
xorfs disk replace mount.conf d3 d7 >output 2>&1 &
command=$!
until [[ -e d7/label.json ]]; do kill -0 "$command"; done
kill -KILL "$SERVER"
wait "$command" || fail "$(cat output)"
rm -r d1 d2 d3
exits 0 xorfs fsck mount.conf -n
rm -r d4 d5
exits 0 xorfs extract mount.conf /file copy
cmp file copy
