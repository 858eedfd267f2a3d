#!/usr/bin/env bash
# The Debian package: the main job, fstab, fsck(8) and the monthly check.
# shellcheck source=tests/support/system.sh
. "$(dirname "$0")/../support/system.sh"

command -v dpkg-shlibdeps >/dev/null || skip "needs dpkg-dev"
LIMIT=400 exits 0 t make -C "$SOURCE" deb BUILD="$(realpath --relative-to="$SOURCE" "$XORFS_BUILD")"
exits 0 dpkg -i "$XORFS_BUILD"/xorfs_*.deb
installed_main_job job

# As a boot does it: unattended, and with one disk absent.
new_pool 2 2
mount_pool
random_file mnt/file 3000000
unmount_pool
mv d3 away
echo '{"disks": ["d1", "d2", "d3", "d4"], "auto_replace": false}' >mount.conf
echo "$SCRATCH/mount.conf $SCRATCH/mnt fuse.xorfs" \
    "nosuid,nodev,allow_other,noatime,nofail,_netdev,x-systemd.automount 0 2" >/etc/fstab
exits 0 t fsck -p "$SCRATCH/mount.conf"
exits 0 t mount -a
[[ $(findmnt -no OPTIONS mnt) == rw,nosuid,nodev,noatime*allow_other* ]] || fail "$(findmnt mnt)"
random_file expected 3000000
t cmp expected mnt/file
exits 0 t umount mnt
exits 1 xorfs status mount.conf
mv away d3
exits 0 t mount -t fuse.xorfs -o ro "$SCRATCH/d1" mnt
exits 1 t touch mnt/new
unmount_pool
exits 0 xorfs rebuild mount.conf

flip_byte d1/shards/* 5000
exits 0 t fsck.xorfs -p mount.conf
exits 4 t fsck.xorfs -n mount.conf
exits 1 t fsck -y "$SCRATCH/mount.conf"
exits 0 t fsck.xorfs -n mount.conf

mkdir "a pool"
exits 0 xorfs mount mount.conf "a pool"
at_exit "xorfs unmount '$SCRATCH/a pool'"
flip_byte d2/shards/* 5000
check=$(sed -n 's/^ExecStart=//p' /usr/lib/systemd/system/xorfs-check.service)
exits 0 t "$check"
said 'repaired 1'
for shard in d?/shards/*; do flip_byte "$shard" 5000; done
exits 1 t "$check"
if command -v systemd-analyze >/dev/null; then
    exits 0 systemd-analyze verify /usr/lib/systemd/system/xorfs-check.timer
    equal "$(systemctl is-enabled xorfs-check.timer)" enabled
else
    skip_check "the timer: needs systemd-analyze"
fi

exits 0 xorfs unmount "a pool"
cleanups=()
exits 0 dpkg -r xorfs
[[ ! -e /usr/bin/xorfs ]] || fail "the package was not removed"
