# shellcheck shell=bash
# Sourced by every scenario. It runs the test in a scratch folder, and releases what the test made.
# The pool is mount.conf with disks d1, d2, ..., and is mounted on mnt.

set -Eeuo pipefail

# ONLY=NAME runs one part of a scenario: see `part` in faults.sh. A wrong name would run nothing.
if [[ ${ONLY:-} ]]; then
    parts=$(sed -nE 's/^ *part (\w+).*/\1/p' "$0" | sort -u | xargs)
    if [[ " $parts " != *" $ONLY "* ]]; then
        echo "FAILED: ${0##*/} has no part '$ONLY'. Its parts are: ${parts:-none}" >&2
        exit 1
    fi
fi

SOURCE=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
XORFS_BUILD=$(realpath "${XORFS_BUILD:-$SOURCE/build}")
XORFS=${XORFS_PROGRAM:-$XORFS_BUILD/xorfs}
SCRATCH=$(realpath "$(mktemp -d "${TMPDIR:-/tmp}/xorfs-test.XXXXXX")")
cleanups=()
cd "$SCRATCH"

# Registers a command for the end of the test. They run last first, after xorfs is unmounted.
at_exit() {
    cleanups=("$*" ${cleanups[@]+"${cleanups[@]}"})
}

mounts_below_scratch() {
    findmnt -rn -o TARGET "$@" | grep -F "$SCRATCH/" | tac || true
}

release_all() {
    local target cleanup
    trap - ERR
    set +e
    cd /
    for target in $(mounts_below_scratch -t fuse.xorfs); do
        timeout 20 "$XORFS" unmount "$target" >/dev/null 2>&1 || fusermount3 -uz "$target"
    done
    for cleanup in ${cleanups[@]+"${cleanups[@]}"}; do eval "$cleanup"; done
    for target in $(mounts_below_scratch); do umount -l "$target" || fusermount3 -uz "$target"; done
    chmod -R u+rwX "$SCRATCH"
    rm -rf --one-file-system "$SCRATCH"
}
trap release_all EXIT
trap 'exit 1' INT TERM
trap 'echo "FAILED at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR

fail() {
    echo "FAILED at line ${BASH_LINENO[-2]}: $*" >&2
    exit 1
}

# Ends the scenario, which the runner counts as skipped.
skip() {
    echo "        cannot run: $*"
    exit 77
}

# Leaves out one check and goes on. The runner counts the line as a skipped test.
skip_check() {
    echo "ok 0 - $* # SKIP"
}

need_fuse() {
    [[ -r /dev/fuse && -w /dev/fuse ]] || skip "no access to /dev/fuse"
}

need_root() {
    ((EUID == 0)) || skip "needs root"
}

# Anything that touches a mount goes through this.
t() {
    timeout -k 5 "${LIMIT:-120}" "$@"
}

xorfs() {
    t "$XORFS" "$@"
}

# exits CODE COMMAND...: leaves what the command printed in $SCRATCH/output.
exits() {
    local wanted=$1 code=0
    shift
    "$@" >"$SCRATCH/output" 2>&1 || code=$?
    ((code == wanted)) || fail "'$*' gave $code, not $wanted: $(head -c 2000 "$SCRATCH/output")"
}

# reported FILTER: part of the JSON that the last `exits` printed, among any messages.
reported() {
    grep -v '^xorfs: ' "$SCRATCH/output" | jq -rc "$1"
}

# said PATTERN: the last `exits` printed it.
said() {
    grep -qE -- "$1" "$SCRATCH/output" || fail "no '$1' in: $(head -c 2000 "$SCRATCH/output")"
}

equal() {
    [[ $1 == "$2" ]] || fail "${3:-a value} is '$1', not '$2'"
}

# within SECONDS COMMAND...: waits for the command to succeed.
within() {
    local deadline=$((SECONDS + $1 + 1))
    shift
    until "$@"; do
        ((SECONDS < deadline)) || fail "'$*' did not come true in time"
        sleep 0.1
    done
}

# new_pool K M [INIT OPTIONS...]
new_pool() {
    local data=$1 parity=$2 disks
    shift 2
    mapfile -t disks < <(seq -f 'd%g' $((data + parity)))
    exits 0 xorfs init mount.conf --data "$data" --parity "$parity" "$@" "${disks[@]}"
    mkdir -p mnt
}

# shellcheck disable=SC2120 # the options are optional
mount_pool() {
    need_fuse
    exits 0 xorfs mount mount.conf mnt "$@"
}

unmount_pool() {
    exits 0 xorfs unmount mnt
}

# Mounts with the server as a child of the test, whose id is left in SERVER.
# shellcheck disable=SC2120 # the options are optional
mount_foreground() {
    need_fuse
    "$XORFS" mount mount.conf mnt -f "$@" 2>>"$SCRATCH/server.log" &
    # shellcheck disable=SC2034 # the scenario uses it
    SERVER=$!
    within 20 is_served mnt
}

is_served() {
    [[ $(t stat -f -c %T "$1" 2>/dev/null) == fuse* ]]
}

# status_of FILTER [POOL]: one value of `status --json`, whatever the exit code.
status_of() {
    { xorfs status "${2:-mount.conf}" --json 2>/dev/null || true; } | jq -rc "$1"
}

status_is() {
    [[ $(status_of "$1") == "$2" ]]
}

# random_file PATH BYTES [SEED]: the same seed gives the same bytes.
random_file() {
    t "$XORFS_BUILD/helpers/noise" "$2" "${3:-1}" >"$1"
}

# Every attribute that a copy keeps, a line for each name.
describe_tree() {
    t find "$1" -printf '%P %y %m %U %G %T@ %l' \( -type d -printf '\n' -o -printf ' %s\n' \) | sort
}

same_tree() {
    t diff -r --no-dereference "$1" "$2" || fail "$2 differs from $1"
    diff <(describe_tree "$1") <(describe_tree "$2") || fail "attributes in $2 differ from $1"
}

# The space that directories really take.
raw_bytes() {
    du -scB1 "$@" | tail -n 1 | cut -f 1
}

# flip_byte FILE OFFSET
flip_byte() {
    local old
    old=$(od -An -tu1 -j "$2" -N 1 "$1")
    # shellcheck disable=SC2059 # the format is the byte
    printf "\\$(printf %o $((old ^ 255)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}
