# shellcheck shell=bash
# Sourced, in place of scenario.sh, by scenarios that have parts, or inject faults.

# shellcheck source=tests/support/scenario.sh
source "$(dirname "${BASH_SOURCE[0]}")/scenario.sh"
need_fuse

# part NAME: runs the function NAME in a folder of its own. ONLY=NAME leaves out the other parts.
part() {
    [[ ${ONLY:-$1} == "$1" ]] || return 0
    echo "-- $*"
    cd "$(mktemp -d "$SCRATCH/$1.XXX")"
    "$@"
    if findmnt -t fuse.xorfs "$PWD/mnt" >/dev/null; then unmount_pool; fi
}

need_mounts() {
    need_root
    mkdir -p "$SCRATCH/probe"
    mount -t tmpfs none "$SCRATCH/probe" 2>/dev/null || skip "may not mount filesystems"
    umount "$SCRATCH/probe"
}

need_loops() {
    need_mounts
    losetup -f >/dev/null 2>&1 || skip "no loop devices"
}

# memory_drive DIR SIZE
memory_drive() {
    mkdir -p "$1"
    mount -t tmpfs -o "size=$2" none "$1"
}

# image_drive DIR SIZE: an ext4 filesystem in DIR.img. Unmounting it frees its loop device.
image_drive() {
    mkdir -p "$1"
    truncate -s "$2" "$1.img"
    mkfs.ext4 -q -b 4096 -m 0 -E lazy_itable_init=0,nodiscard "$1.img"
    plug_in "$1"
}

is_unplugged() {
    [[ ! $(losetup -j "$1.img") ]]
}

# A mount namespace made meanwhile keeps the dead filesystem, and `mount` would hand that back.
plug_in() {
    local drive
    for drive in "$@"; do
        within 120 is_unplugged "$drive"
        t mount -o loop "$drive.img" "$drive"
    done
}

# set_config KEY JSON
set_config() {
    jq ".$1 = $2" mount.conf >mount.conf.edited
    mv mount.conf.edited mount.conf
}

# Makes `source`, with small files, a large one and a link, and copies it into a mounted pool.
fill_pool() {
    local size
    mkdir -p source/folder
    for size in 0 1 5000 70000 300000; do random_file "source/folder/$size" "$size" "$size"; done
    random_file source/large 3000000
    ln -s folder/1 source/link
    t cp -a source mnt/
}

# A new pool that holds `source`, left unmounted. Takes new_pool's arguments.
filled_pool() {
    new_pool "$@"
    mount_pool
    fill_pool
    unmount_pool
}

# mount_without DISK...: read-only, so that it changes no disk.
mount_without() {
    jq '.disks -= $ARGS.positional' mount.conf --args "$@" >fewer.conf
    exits 0 xorfs mount fewer.conf mnt -o ro
    equal "$(status_of '[.disks[] | select(.state == "missing")] | length' mnt)" $# "absent disks"
}

# survives_without DISK...: all of `source` reads while those disks are away.
survives_without() {
    mount_without "$@"
    same_tree source mnt/source
    unmount_pool
}

# Changes if anything in the directories is written, made, removed or touched.
fingerprint() {
    {
        find "$@" -printf '%p %y %i %s %m %T@ %C@\n' | sort
        find "$@" -type f -print0 | sort -z | xargs -0r cat
    } | cksum
}

# Kills the server of mount_foreground, and waits until it is gone.
kill_server() {
    kill -KILL "$SERVER"
    wait "$SERVER" 2>/dev/null || true
}

# logged PATTERN: a server of mount_foreground has printed it.
logged() {
    grep -q "$1" "$SCRATCH/server.log"
}

# The state of each disk, in one line.
disk_states() {
    status_of '[.disks[].state] | join(" ")'
}

disks_are() {
    [[ $(disk_states) == "$1" ]]
}

now_ms() {
    echo $((${EPOCHREALTIME/[.,]/} / 1000))
}

# Mounts as users do, with the server in the background, and leaves its id in SERVER.
mount_background() {
    exits 0 xorfs mount "$PWD/mount.conf" mnt
    SERVER=$(pgrep -f -- "mount $PWD/mount.conf mnt")
}

has_ended() {
    [[ $(ps -o stat= -p "$1" || true) != [^Z]* ]]
}

# remote_drive DIR [BINDFS OPTIONS...]: DIR is served from DIR.store by a process, whose id is left
# in DRIVE. Like a network mount, it answers nothing while that process is stopped.
remote_drive() {
    mkdir -p "$1" "$1.store"
    bindfs -f --no-allow-other -o attr_timeout=0,entry_timeout=0 "${@:2}" "$1.store" "$1" &
    DRIVE=$!
    at_exit "kill -KILL $DRIVE 2>/dev/null"
    disown
    within 20 is_served "$1"
}

# is_whole: nothing is missing, and a check that reads everything finds nothing.
is_whole() {
    exits 0 xorfs status mount.conf
    exits 0 xorfs fsck -n mount.conf
}

has_changed() {
    [[ $(cksum <"$1") != "$2" ]]
}

# write_for_a_while SEED: starts the verifier on mnt, leaves its id in WRITER, and returns at a
# random moment after its first acknowledged step.
write_for_a_while() {
    local before
    before=$(touch log && cksum <log)
    t "$XORFS_BUILD/helpers/verifier" write mnt log "$1" &
    WRITER=$!
    within 60 has_changed log "$before"
    sleep "0.$((RANDOM % 2))$((RANDOM % 10))$((RANDOM % 10))" # picks the moment of the crash
    kill -0 "$WRITER" || fail "the writer met an error: $(tail "$SCRATCH/server.log")"
}
