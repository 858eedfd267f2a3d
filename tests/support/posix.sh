# shellcheck shell=bash
# What the scenarios on programs' behaviour share. Source it in place of scenario.sh.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "${BASH_SOURCE[0]}")/scenario.sh"

keep_lost_disks_away() {
    jq '.auto_replace = false' mount.conf >edited.conf
    mv edited.conf mount.conf
}

# remount [MOUNT OPTIONS...]: what is seen afterwards comes from the disks, not the kernel's cache.
# shellcheck disable=SC2120 # the options are optional
remount() {
    unmount_pool
    mount_pool "$@"
}

# remount_degraded [MOUNT OPTIONS...]: a 4+2 pool loses two disks for good.
# shellcheck disable=SC2120 # the options are optional
remount_degraded() {
    unmount_pool
    keep_lost_disks_away
    rm -r d2 d5
    mount_pool "$@"
    equal "$(status_of .state)" degraded "the pool's state"
}

need_commands() {
    local name
    for name in "$@"; do command -v "$name" >/dev/null || skip "needs $name"; done
}

# For comparisons with the plain directory that holds the disks.
need_plain_xattrs() {
    need_commands setfacl setfattr
    touch trial
    { setfacl -m u:1:r trial && setfattr -n user.trial trial; } 2>/dev/null ||
        skip "${TMPDIR:-/tmp} has no ACLs or no user attributes"
    rm trial
}

# as_user ID COMMAND...: with a group of the same number, and no others.
as_user() {
    t setpriv --reuid "$1" --regid "$1" --clear-groups "${@:2}"
}
