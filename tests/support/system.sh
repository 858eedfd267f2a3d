# shellcheck shell=bash
# Sourced, in place of scenario.sh, by scenarios that install xorfs. The scenario starts again in a
# mount namespace of its own, where changes to /usr, /etc and /var go to memory and vanish with it.

if [[ -z ${XORFS_PRIVATE_SYSTEM:-} ]]; then
    if ((EUID != 0)) || ! unshare --mount true 2>/dev/null || ! grep -qw overlay /proc/filesystems; then
        echo "        cannot run: needs root, mount namespaces and overlayfs"
        exit 77
    fi
    XORFS_PRIVATE_SYSTEM=1 exec unshare --mount --propagation private "$0" "$@"
fi

# The namespace began with a copy of every mount. Letting go of the copies leaves the originals alone,
# keeps this test from holding up their unmounting, and hides them from the monthly check.
findmnt -rn -o FSTYPE,TARGET | awk '$1 == "fuse.xorfs" || $2 ~ /\/xorfs-test\./ { print $2 }' | tac |
    while read -r copy; do umount -lcn "$(printf %b "$copy")" 2>/dev/null; done

# shellcheck source=tests/support/scenario.sh
. "$(dirname "${BASH_SOURCE[0]}")/scenario.sh"
need_fuse

mkdir layers
mount -t tmpfs layers layers
for folder in /usr /etc /var/lib; do
    layer=$SCRATCH/layers/${folder##*/}
    mkdir -p "$layer/upper" "$layer/work"
    mount -t overlay -o "lowerdir=$folder,upperdir=$layer/upper,workdir=$layer/work" overlay "$folder" ||
        skip "cannot lay an overlay on $folder"
done
# Without the real /run, nothing here can reach the machine's own services.
mount -t tmpfs run /run
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
unset MAKEFLAGS MAKELEVEL COVERAGE

# The main job, with whichever xorfs is on the path, in a folder of its own.
installed_main_job() {
    mkdir "$1"
    XORFS=$(type -P xorfs)
    [[ $XORFS == /usr/* ]] || fail "xorfs is not installed"
    (
        cd "$1" || exit
        new_pool 4 2
        mount_pool
        t cp -a "$SOURCE/fs" mnt/
        rm -rf d2 d5
        unmount_pool
        exits 0 xorfs rebuild mount.conf
        rm -rf d1 d4
        mount_pool -o ro
        same_tree "$SOURCE/fs" mnt/fs
        unmount_pool
    )
}
