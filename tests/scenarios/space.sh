#!/usr/bin/env bash
# What a 4+2 pool takes on its disks, catalog included, and what deleting gives back.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

# at_most DATA_BYTES PERCENT: the disks hold no more than PERCENT of 1.5 times the data.
at_most() {
    local raw
    raw=$(raw_bytes d?)
    echo "$raw raw bytes for $1: $((raw * 2000 / (3 * $1))) thousandths of 1.5 times that"
    ((raw * 200 <= $1 * 3 * $2)) || fail "$raw raw bytes are too many for $1 bytes of data"
}

is_below() {
    (($(raw_bytes d?) < $1))
}

used() {
    t df -B1 --output=used mnt | tail -n 1
}

size=${LARGE_BYTES:-$((300 << 20))}
new_pool 4 2
mount_pool
random_file mnt/large "$size"
t sync mnt/large
at_most "$size" 105
(($(used) >= size)) || fail "df misses the file"

# A small file shares a segment with the large one's first bytes, and must not keep them.
echo keep >mnt/small
t rm mnt/large
within 10 is_below $((12 << 20))
(($(used) < 1 << 20)) || fail "df still counts the file"
equal "$(t cat mnt/small)" keep

t cp -r /usr/include mnt/
t sync mnt
tree=$(find /usr/include -type f -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f", sum }')
# The catalog's fixed cost would swamp the headers of a machine that has few.
((tree > 60 << 20)) && at_most "$tree" 115
unmount_pool
((tree > 60 << 20)) || skip "/usr/include is too small to judge the space that it takes"
at_most "$tree" 115
