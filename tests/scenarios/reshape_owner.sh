#!/usr/bin/env bash
# The owner of a pool that root mounted can maintain it, but cannot have root write to other paths.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"

need_root
as_owner() {
    t setpriv --reuid 12345 --regid 12345 --clear-groups ./xorfs "$@"
}

cp "$XORFS" xorfs
chown 12345 .
as_owner --version >/dev/null || skip "another user cannot run a program in $SCRATCH"
exits 0 as_owner init mount.conf d1 d2 d3
mount_pool
exits 0 as_owner compact mount.conf
exits 8 as_owner disk add mount.conf new
said sudo
exits 8 as_owner disk replace mount.conf d1 new
exits 8 as_owner extract mount.conf / new
said sudo
[[ ! -e new ]] || fail "the server wrote where the owner asked"
