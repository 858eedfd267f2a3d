#!/usr/bin/env bash
# Checks each mounted pool in turn. Fails if errors remain in any, but not if all were repaired.
set -u

failed=0
while read -r escaped; do
    printf -v target %b "$escaped"
    echo "Checking $escaped"
    @BINDIR@/xorfs fsck "$target" </dev/null
    (($? <= 1)) || failed=1
done < <(findmnt --raw --noheadings --types fuse.xorfs --output MAJ:MIN,TARGET |
    awk '!seen[$1]++ { print $2 }') # a bind mount is the same pool
exit "$failed"
