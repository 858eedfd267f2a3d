#!/usr/bin/env bash
# Commands reach their pool's server from other namespaces, and never the server of a copy.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_mounts
unshare -mnpf true 2>/dev/null || skip "needs namespaces"
LIMIT=30

# contained SCRIPT: runs it with a network, processes, mounts and /run of its own. In there, `x` is
# xorfs. Mounts of other tests are let go first, so that it neither holds nor finds them.
contained() {
    # shellcheck disable=SC2016 # the inner shell expands these
    XORFS=$XORFS t unshare -mnpf --kill-child --mount-proc --propagation private bash -ec '
        x() { "$XORFS" "$@"; }
        findmnt -rn -o FSTYPE,TARGET | awk "/^fuse.xorfs |\/xorfs-test\./ { print \$2 }" |
            grep -vF "$PWD/" | tac | xargs -r -n 1 umount -ilcn 2>/dev/null || true
        mkdir -p run
        [[ ! -d /run/xorfs ]] || mount --bind /run/xorfs run
        mount -t tmpfs run /run
        share_run() { mkdir /run/xorfs && mount --bind run /run/xorfs; }
        '"$1"
}

# Whatever was written is there, even if the server dies the moment that the command returns.
commits_by() {
    new_pool 2 1
    mount_foreground
    random_file mnt/file 8000000
    exits 0 "$@"
    kill -KILL "$SERVER" 2>/dev/null || true
    wait "$SERVER" 2>/dev/null || true
    exits 1 findmnt -t fuse.xorfs "$PWD/mnt"
    exits 0 xorfs extract mount.conf /file copy
    cmp copy <(random_file /dev/stdout 8000000)
}

by_every_name() {
    local name before
    filled_pool 2 1
    before=$(fingerprint d?)
    mount_pool -o ro
    mkdir -p alias e{1..3}
    echo '{"disks": ["e1", "e2", "e3"]}' >alias.conf
    for name in mount.conf d2 mnt; do exits 0 t unshare -n "$XORFS" status $name; done
    # shellcheck disable=SC2016
    exits 0 contained 'share_run; umount -il mnt
        for i in 1 2 3; do mount --bind d$i e$i; done
        x status e2; x fsck -n alias.conf; x extract e1 /source out'
    same_tree source out
    # Only the mount leads to the server.
    exits 0 contained 'mount --bind mnt alias; umount -il mnt
        x status alias; x status d1; x fsck -n mount.conf'
    # Only the disks lead to the server.
    # shellcheck disable=SC2016
    exits 0 contained 'umount -il mnt; for i in 1 2 3; do mount --bind d$i e$i; done
        x status e3; x fsck -n alias.conf'
    exits 16 contained 'x extract mnt /source out2'
    exits 16 contained 'share_run; mount -t tmpfs other alias; x extract mnt /source alias/out'
    said "another mount namespace"
    [[ ! -e out2 && ! -e alias/out ]] || fail "the server wrote to a path of its own namespace"
    exits 8 contained 'share_run; x mount mount.conf alias'
    said "already mounted"
    unmount_pool
    equal "$(fingerprint d?)" "$before" "the disks"
}

in_use_outside() {
    filled_pool 2 1
    mount_pool
    exec 5<mnt/source/large
    exits 8 contained 'exec 5<&-; x unmount mnt'
    said "is committed, and stays mounted"
    exec 5<&-
    mkdir alias
    mount --bind mnt alias
    exits 0 xorfs unmount alias
    same_tree source mnt/source
}

# The server is stopped. A command outside and one in a container each give up, side by side.
out_of_reach() {
    local stopped code=0
    new_pool 2 1
    mount_foreground
    at_exit "kill -CONT $SERVER 2>/dev/null"
    kill -STOP "$SERVER"
    xorfs status mount.conf 2>stopped.log &
    stopped=$!
    exits 8 contained "umount -ilc $PWD/mnt; x status mount.conf"
    said "does not answer"
    wait $stopped || code=$?
    kill -CONT "$SERVER"
    equal $code 8 "status of a stopped server"
}

copies() {
    filled_pool 2 1
    mkdir backup
    cp -a d? mount.conf backup/
    mount_pool
    t sh -c 'echo new >mnt/live-only'
    exits 0 xorfs map mount.conf /live-only
    exits 16 xorfs map backup/d1 /live-only

    # The copy stands at the original's paths, which the server listens for.
    # shellcheck disable=SC2016
    local swap='share_run; for i in 1 2 3; do mount --bind backup/d$i d$i; done'
    exits 16 contained "$swap; x map mount.conf /live-only"
    exits 16 contained "$swap; x map d1 /live-only"
    exits 0 contained "$swap; x map mount.conf /source/large; x map mnt /live-only"

    echo '{"disks": ["d1", "backup/d2", "backup/d3"]}' >mixed.conf
    exits 16 xorfs rebuild mixed.conf
    said "a copy of that pool"
    mv mount.conf live.conf
    echo '{"disks": ["backup/d1", "backup/d2", "backup/d3"]}' >mount.conf
    exits 16 xorfs map mount.conf /live-only
    said live-only
    exits 0 xorfs map live.conf /live-only
}

part commits_by t unshare -n "$XORFS" unmount mnt
part commits_by contained 'mkdir alias; mount --bind mnt alias; x unmount alias'
part by_every_name
part in_use_outside
part out_of_reach
part copies
