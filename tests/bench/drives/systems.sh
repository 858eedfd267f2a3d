# shellcheck shell=bash
# The filesystems that go on the drives. $SYSTEM says which, and it is mounted on mnt.

DISKS=(drive{1..6}/xorfs)
JOB=$XORFS_BUILD/bench/drives/job
NOBODY=(setpriv --reuid 65534 --regid 65534 --clear-groups)
# What runs a command as the pool's owner, and what runs its mount command.
OWNER=() MOUNTER=()

pool() {
    t "${OWNER[@]}" "$XORFS" "$@"
}

job() {
    t "${OWNER[@]}" "$JOB" "$@"
}

# shellcheck disable=SC2120 # the options are optional
format_xorfs() {
    local drive
    for drive in {1..6}; do
        t mkfs.ext4 -q -F -m 0 -T largefile -N 300000 "${DEVICES[drive - 1]}"
        mkdir -p "drive$drive"
        t mount -o noatime,noinit_itable "${DEVICES[drive - 1]}" "drive$drive"
    done
    "${OWNER[@]}" id -u | xargs -I ID chown ID . mnt drive?
    exits 0 pool init mount.conf --data 4 --parity 2 "$@" "${DISKS[@]}"
}

# shellcheck disable=SC2120 # the options are optional
mount_xorfs() {
    exits 0 t "${MOUNTER[@]}" "$XORFS" mount "$PWD/mount.conf" mnt "$@"
}

unmount_xorfs() {
    exits 0 pool unmount mnt
}

# The btrfs manual advises against RAID 6 for metadata. Three copies survive as much.
format_btrfs() {
    exits 0 t mkfs.btrfs -q -f -d raid6 -m raid1c3 "${DEVICES[@]}"
}

mount_btrfs() {
    t mount -o "$(printf 'device=%s,' "${DEVICES[@]}")noatime,nodiscard" "${DEVICES[0]}" mnt
}

unmount_btrfs() {
    t umount mnt
}

# start_system [INIT OPTIONS...]: empty and mounted, on instant drives.
start_system() {
    mkdir -p mnt
    "format_$SYSTEM" "$@"
    "mount_$SYSTEM"
}

# Leaves it unmounted on instant drives, with nothing cached.
go_offline() {
    set_speed instant
    if [[ $(mounts_below_scratch --mountpoint "$PWD/mnt") ]]; then "unmount_$SYSTEM"; fi
    drop_caches
}

drop_caches() {
    t sync
    echo 3 >/proc/sys/vm/drop_caches
}

# go_cold [SPEED [MOUNT OPTIONS...]]: newly mounted, and then on hard drives or that kind.
go_cold() {
    go_offline
    "mount_$SYSTEM" "${@:2}"
    sleep 0.5 # what a mount does in the background is no part of the job
    set_speed "${1:-hard}"
}

stop_system() {
    go_offline
    unmount_drives
    rm -rf --one-file-system ./*
}

# The caller makes XORFS, JOB, OWNER and MOUNTER local, and stops the system before it returns.
become_ordinary_user() {
    mkdir programs
    install -m 755 "$XORFS" programs/xorfs
    install -m 755 "$JOB" programs/job
    XORFS=$PWD/programs/xorfs JOB=$PWD/programs/job OWNER=("${NOBODY[@]}") MOUNTER=("${NOBODY[@]}")
    if "${NOBODY[@]}" test -w /dev/fuse; then return; fi
    # As in posix_users.sh, the user gets a node of its own, which only the server's namespace
    # sees. The mount comes back out of that, because this folder is a shared mount.
    cp -a /dev/fuse programs/fuse
    chown 65534 programs/fuse
    # shellcheck disable=SC2016 # for the inner shell
    MOUNTER=(unshare --mount --propagation unchanged sh -ec
        'mount --make-rslave "$(stat -c %m /dev)"; mount --bind programs/fuse /dev/fuse; exec "$@"'
        sh "${NOBODY[@]}")
}

# MiB that those disks hold.
stored() {
    t du -scm "$@" | tail -n 1 | cut -f 1
}

server_peak_mib() {
    local server
    server=$(pgrep -nf -- "mount $PWD/mount.conf mnt")
    awk '$1 == "VmHWM:" { print $2 / 1024 }' "/proc/$server/status"
}
