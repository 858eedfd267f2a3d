#!/usr/bin/env bash
# Inode numbers and file handles last; the handle of a deleted file never opens another.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

need_root

handle() {
    t "$XORFS_BUILD/helpers/file_handle" "$@"
}

numbers() {
    t find mnt -printf '%i %p\n' | sort
}

new_pool 4 2
mount_foreground
t mkdir -p mnt/a/b/c mnt/moved
t touch mnt/a/file mnt/a/deleted
handle save mnt/a/file >file.handle
handle save mnt/a/b/c >directory.handle
handle save mnt/a/deleted >deleted.handle
t rm mnt/a/deleted
t mv mnt/a/b mnt/a/file mnt/moved
numbers >before
t sync mnt

# A crash forgets this file, so its number may be given out again.
t touch mnt/forgotten
handle save mnt/forgotten >forgotten.handle
kill -KILL "$SERVER"
wait "$SERVER" || true
mount_pool
t rm -f mnt/forgotten
remount_degraded
exits 0 handle open mnt <file.handle
said "^$(t stat -c %i mnt/moved/file)$"
exits 0 handle open mnt <directory.handle
said "^$(t stat -c %i mnt/moved/b/c)$SCRATCH/mnt/moved/b/c$"
diff before <(numbers) || fail "inode numbers changed"
t touch mnt/new{1..5}
for stale in deleted forgotten; do
    exits 1 handle open mnt <$stale.handle
    said 'Stale file handle'
done
