#!/usr/bin/env bash
# The round trips that the commonest calls cost, counted in libfuse's own trace.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

# count COMMAND...: leaves the requests that it caused in `requests`.
count() {
    local start
    start=$(wc -l <server.log)
    t "$@"
    tail -n +$((start + 1)) server.log | grep -o 'opcode: [A-Z_]*' >requests
}

# at_most NUMBER PATTERN
at_most() {
    local seen
    seen=$(grep -cE ": ($2)\$" requests || true)
    ((seen <= $1)) || fail "$seen requests of $2, among $(sort requests | uniq -c | xargs)"
}

new_pool 4 2
mount_foreground -o debug
if ((EUID == 0)); then
    equal "$(<"/sys/class/bdi/$(mountpoint -d mnt)/read_ahead_kb")" 4096 "the kernel's readahead"
else
    skip_check "readahead: needs root"
fi
count "$XORFS_BUILD/helpers/many_files" create mnt 100 100
equal "$(grep -c MKNOD requests)" 100 "the number of files made"
at_most 4 'CREATE|OPEN|OPENDIR|FLUSH|RELEASE'
at_most 620 '.*'

count dd if=/dev/zero of=mnt/file bs=4k count=2000 status=none
at_most 100 '.*'

unmount_pool
wait "$SERVER"
mount_foreground -o debug
count "$XORFS_BUILD/helpers/many_files" read mnt 100 100
at_most 0 GETXATTR
at_most 220 '.*'
