#!/usr/bin/env bash
# mount(8) and umount(8) on a pool: remounts, options, and the wait for the last commit.
# shellcheck source=tests/support/system.sh
. "$(dirname "$0")/../support/system.sh"
LIMIT=30
ln -sf "$XORFS" /usr/local/bin/xorfs
ln -sf "$XORFS" /usr/sbin/umount.fuse.xorfs

disks_digest() {
    { find d? -printf '%p %s %T@ %C@\n' | sort && find d? -type f | sort | xargs cat; } | cksum
}

is_read_only() {
    exits 1 t touch mnt/refused
    said "Read-only file system"
}

new_pool 2 1
random_file expected 5000000
echo "$PWD/mount.conf $PWD/mnt fuse.xorfs nosuid,nodev,noexec 0 0" >fstab

echo "-- a mount that begins read-only"
before=$(disks_digest)
exits 0 t mount -T fstab -o ro "$PWD/mnt"
exits 0 t mount -o remount,ro "$PWD/mnt"
equal "$(disks_digest)" "$before" "the disks"
exits 0 t mount -T fstab -o remount,rw "$PWD/mnt"
t cp expected mnt/file

echo "-- a file that is open for writing"
exec 5>mnt/open
exits 8 xorfs mount mount.conf mnt -o remount,ro
said "open for writing"
echo more >&5
exec 5>&-

echo "-- read-only commits, and then writes nothing"
exits 0 t mount -T fstab -o remount,ro "$PWD/mnt"
before=$(disks_digest)
mkdir snapshot
cp -a d? snapshot/
echo '{"disks": ["d1", "d2", "d3"]}' >snapshot/mount.conf
exits 0 xorfs extract snapshot/mount.conf /file copy
cmp expected copy
is_read_only
t cmp expected mnt/file
exits 8 xorfs compact mnt
status_is .writable false
equal "$(disks_digest)" "$before" "the disks"
exits 0 xorfs mount mount.conf mnt -o remount,rw
[[ $(findmnt -no VFS-OPTIONS mnt) == rw,nosuid,nodev,noexec* ]]
t touch mnt/again
exits 16 xorfs mount mount.conf mnt -o remount,allow_other

echo "-- a remount that only the kernel is told of"
# Through the newer mount calls, the kernel refuses the FUSE options that mount(8) repeats.
t env LIBMOUNT_FORCE_MOUNT2=always mount -i -o remount,ro "$PWD/mnt"
within 10 status_is .writable false
t env LIBMOUNT_FORCE_MOUNT2=always mount -i -o remount,rw "$PWD/mnt"
within 10 status_is .writable true

echo "-- umount returns with the pool released, or committed if it lives on"
t cp expected mnt/last
exits 0 t umount mnt
for disk in d?; do flock -n "$disk" true; done
exits 16 xorfs mount mount.conf mnt -o remount,rw
mount_foreground
mkdir alias
mount --bind mnt alias
t cp expected mnt/aliased
exits 0 t umount mnt
t cmp expected alias/last
exec 5<alias/last
exits 32 t umount alias
exec 5<&-
kill -KILL "$SERVER"
wait "$SERVER" 2>/dev/null || true
exits 0 t umount alias

echo "-- a mount either works or fails"
mount_pool -o max_read=131072
t cmp expected mnt/aliased
unmount_pool
for option in max_read=0 max_read=x max_read=-1 max_read=99999999999 blksize=512 fd=9 nonsense; do
    exits 16 xorfs mount mount.conf mnt -o $option
    exits 1 findmnt "$PWD/mnt"
done

echo "-- drives that come late"
printf '#!/bin/sh\necho "$%s" >>%s/events\n' 1 "$PWD" >on-event
chmod +x on-event
echo '{"disks": ["d1", "d2", "d3"], "on_event": "./on-event", "auto_replace": false}' >mount.conf
mkdir away
mv d2 d3 away/
mount_pool
is_read_only
exits 8 t mount -o remount,rw "$PWD/mnt"
said "until it can write"
mv away/d? .
within 10 t touch mnt/late 2>/dev/null
within 10 grep -qx writable events
unmount_pool
