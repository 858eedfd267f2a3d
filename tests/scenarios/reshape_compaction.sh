#!/usr/bin/env bash
# Dead space comes back unasked, while a writer and a reader go on.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"
# shellcheck source=tests/support/reshape.sh
source "$SOURCE/tests/support/reshape.sh"

size=$((${LIVE_MIB:-20} * MIB))

# All that the disks hold, catalog copies included, as a percentage of (k+m)/k times the live data.
overhead() {
    percent "$(raw_bytes d? 2>/dev/null)" $((live * 3 / 2))
}

is_compact() {
    (($(overhead) <= 130 && $(overhead) >= 100))
}

expect_return() {
    local started=$SECONDS
    live=$(status_of .used)
    within "${PATIENCE:-60}" is_compact
    echo "$1: $(overhead)% of (k+m)/k times the live data after $((SECONDS - started)) s"
}

new_pool 2 1
mount_pool
random_file mnt/file "$size"
t "$XORFS_BUILD/helpers/churn" mnt/file file.expected "${PIECE:-16384}" 0 10
start_load mnt/file 20000
expect_return "overwritten ten times"
stop_load
t rm mnt/file

start_load mnt/load
t mkdir mnt/small
"$XORFS_BUILD/helpers/noise" $((10 * size)) 3 | t split -b 50000 -d -a 6 - mnt/small/
t sh -c 'cat mnt/small/*0' >kept
t find mnt/small -type f ! -name '*0' -delete
expect_return "nine in ten deleted"
stop_load
unmount_pool
exits 0 xorfs fsck mount.conf -n
mount_pool
t sh -c 'cat mnt/small/*0' | cmp - kept
