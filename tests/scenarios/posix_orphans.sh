#!/usr/bin/env bash
# A file that is unlinked while open leaves no trace, even if the server is killed meanwhile.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

is_empty() {
    (($(raw_bytes d?) < 12 << 20))
}

# Leaves it open as descriptor 3.
make_orphan() {
    t mkdir mnt/directory
    random_file mnt/directory/file $((24 << 20))
    exec 3<mnt/directory/file
    t rm -r mnt/directory
    t sync mnt
    equal "$(t ls -A mnt)" "" "the listing"
    ! is_empty || fail "the open file's data is gone"
}

new_pool 4 2
mount_foreground
make_orphan
t dd iflag=nocache count=0 status=none <&3
t cmp - <("$XORFS_BUILD/helpers/noise" $((24 << 20)) 1) <&3
exec 3<&-
within 20 is_empty

make_orphan
kill -KILL "$SERVER"
wait "$SERVER" || true
mount_pool 3<&-
exec 3<&-
equal "$(t ls -A mnt)" "" "the listing"
within 20 is_empty
unmount_pool
exits 0 xorfs fsck mount.conf -n
