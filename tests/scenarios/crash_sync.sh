#!/usr/bin/env bash
# A sync that is under way when ext4 dies can report success for what it dropped. Ours must not.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_loops

image_drive drive 512M
for _ in {1..10}; do
    t "$XORFS_BUILD/helpers/syncer" drive >acknowledged &
    within 60 test -s drive/11
    t xfs_io -x -c shutdown drive
    wait $!
    t umount drive
    plug_in drive
    while read -r name synced; do
        ((synced == 0 || $(stat -c %s "drive/$name" || echo 0) >= synced)) ||
            fail "$synced bytes of file $name were acknowledged, and are not all there"
    done <acknowledged
    rm -f drive/[0-9]*
done
