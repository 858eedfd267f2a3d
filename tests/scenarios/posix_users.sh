#!/usr/bin/env bash
# Several users on one mount: modes, ACLs and privileges. Then a pool of an ordinary user.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

need_root
need_commands setpriv setfacl setfattr git unshare
chmod 755 .
as_user 60001 test -x "$SCRATCH" || skip "other users cannot enter ${TMPDIR:-/tmp}"

denied() {
    ! as_user "$@" 2>output || fail "user $1 was allowed to: ${*:2}"
    said 'Permission denied|Operation not permitted'
}

mode_is() {
    equal "$(t stat -c %a "$1")" "$2" "the mode of $1"
}

expect_acls_enforced() {
    as_user 60001 cat mnt/share/below/file >/dev/null
    as_user 60001 touch "mnt/share/below/$1"
    mode_is "mnt/share/below/$1" 660
    denied 60002 cat mnt/share/below/file
    denied 60002 touch mnt/share/new
}

# costs_privileges COMMAND...: when another user does that to mnt/program.
costs_privileges() {
    random_file mnt/program 10000
    t chmod 6777 mnt/program
    t setfattr -n security.capability -v 0x0000000200200000000000000000000000000000 mnt/program
    as_user 60001 "$@"
    mode_is mnt/program 777
    equal "$(t getfattr -m capability mnt/program)" "" "the capability after $1"
}

new_pool 4 2
mount_pool
denied 60001 ls mnt
remount -o allow_other
denied 60001 touch mnt/file

t mkdir -m 700 mnt/share
t setfacl -m u:60001:rwx,d:u:60001:rwx mnt/share
(umask 077 && t mkdir mnt/share/below && echo secret >mnt/share/below/file)
expect_acls_enforced healthy
t chmod g-r mnt/share/below/file
denied 60001 cat mnt/share/below/file
t chmod g+r mnt/share/below/file

t mkdir -m 3777 mnt/sticky
as_user 60001 mkdir mnt/sticky/own
equal "$(t stat -c '%u %g %a' mnt/sticky/own)" "60001 0 $(printf %o $((02777 & ~$(umask))))"
denied 60002 rmdir mnt/sticky/own
as_user 60001 setfacl -m u:60002:r mnt/sticky/own
[[ ! -g mnt/sticky/own ]] || fail "an ACL from outside the group kept the setgid bit"
t setfattr -n trusted.secret mnt/sticky
equal "$(as_user 60001 getfattr -m - mnt/sticky)" "" "a user's list of attributes"

echo bytes >mnt/source
costs_privileges dd if=mnt/source of=mnt/program conv=notrunc status=none
costs_privileges dd if=/dev/zero of=mnt/program count=1 conv=notrunc oflag=direct status=none
costs_privileges truncate -s 5 mnt/program
costs_privileges fallocate -p -l 100 mnt/program
costs_privileges cp mnt/source mnt/program
t chmod 4755 mnt/program
echo more >>mnt/program
denied 60001 chown : mnt/program
mode_is mnt/program 4755

remount_degraded -o allow_other
expect_acls_enforced degraded
unmount_pool

# Containers often keep /dev/fuse for root, so the user gets a node of the test's own, in a
# namespace that ends with the test.
mkdir home device
cp "$XORFS" home/xorfs
cat >home/session <<'END'
set -eu
cd home
export HOME=$PWD
./xorfs init pool.conf --data 2 --parity 1 a b c
mkdir mnt
./xorfs mount pool.conf mnt
trap '"$HOME/xorfs" unmount "$HOME/mnt"' EXIT
git init -q mnt/work
echo text >mnt/work/file
git -C mnt/work add file
git -C mnt/work -c user.name=test -c user.email=test@example.org commit -qm "Add a file"
(umask 333 && echo read-only >mnt/fixed)
./xorfs unmount mnt
./xorfs mount pool.conf mnt
git -C mnt/work fsck --full
stat -c '%u %a %s' mnt/fixed
END
user=$(id -un 65534) || skip "fusermount3 needs a user with a name"
chown -R "$user" home
unshare -m true 2>/dev/null || skip "cannot make a mount namespace"
exits 0 t unshare -m sh -ec '
    mount -t tmpfs test device
    mknod -m 666 device/fuse c 10 229
    mount --bind device/fuse /dev/fuse
    exec setpriv --reuid 65534 --regid 65534 --clear-groups bash home/session'
said '^65534 444 10$'
