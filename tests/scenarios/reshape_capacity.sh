#!/usr/bin/env bash
# Disks of sizes 1, 1, 2, 2 and 3 take nearly all that 2+1 allows, as df said they would. On the
# full pool, what does not fit is refused, and a disk can still be replaced by one of its size.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"
# shellcheck source=tests/support/reshape.sh
source "$SOURCE/tests/support/reshape.sh"

unit=${UNIT_MIB:-48}
need_fuse
sized_disks "$unit" "$unit" $((2 * unit)) $((2 * unit)) $((3 * unit)) "$unit" $((unit / 2))
exits 0 xorfs init mount.conf --data 2 --parity 1 d1 d2 d3 d4 d5
mount_pool
theoretical=$((9 * unit * MIB * 2 / 3))
predicted=$(available)

# The load ends before the last twentieth, where its writes would rightly be refused.
start_load mnt/load
random_file mnt/first $((predicted * 95 / 100)) 1
t sync mnt/first
stop_load
if t "$XORFS_BUILD/helpers/noise" "$theoretical" 2 |
    t dd of=mnt/rest bs=256k conv=fsync 2>dd.log; then
    fail "the pool took more than its disks can hold"
fi
grep -q 'No space left' dd.log || fail "$(cat dd.log)"
taken=$(status_of .used)
echo "took $(percent "$taken" "$theoretical")% of the theoretical capacity," \
    "and $(percent "$taken" "$predicted")% of what df predicted"
((taken >= theoretical * 9 / 10)) || fail "only $taken of $theoretical bytes fit"
((predicted <= taken * 11 / 10 && predicted >= taken * 9 / 10)) || fail "df said $predicted, not $taken"

cp mount.conf before.conf
exits 8 xorfs disk remove mnt d1
said 'would not fit'
exits 8 xorfs restripe mnt --data 2 --parity 2
said 'would not fit'
exits 8 xorfs disk replace mnt d1 d7
said 'would not fit'
cmp mount.conf before.conf
equal "$(ls d7)" "" "what a refused disk holds"

exits 0 xorfs disk replace mnt d1 d6
exits 0 xorfs restripe mnt --data 3

# With one more small disk, 3+1 has space for 7 units, but only once the disks are evened out.
exits 0 xorfs disk add mnt d1
before=$(available)
exits 0 xorfs restripe mnt
((before < unit * MIB / 4 && $(available) > unit * MIB / 2)) ||
    fail "evening out took the available bytes from $before to $(available)"
equal "$(status_of '"\(.state) \(.tolerance)"')" "healthy 1"
unmount_pool
umount d5
mount_pool -o ro
t cmp mnt/first <("$XORFS_BUILD/helpers/noise" $((predicted * 95 / 100)) 1)
