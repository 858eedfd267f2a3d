# shellcheck shell=bash
# For the scenarios that change a pool under load. Source it after scenario.sh.

MIB=$((1 << 20))

# start_load FILE [PAUSE_US]: a writer and a verifying reader, until stop_load.
start_load() {
    LOADED=$1
    [[ -e $LOADED ]] || random_file "$LOADED" $((2 * MIB)) 99
    "$XORFS_BUILD/helpers/churn" "$LOADED" load.expected 4096 "${2:-5000}" >load.log 2>&1 &
    LOAD=$!
    at_exit "kill $LOAD 2>/dev/null"
}

stop_load() {
    kill "$LOAD" 2>/dev/null || true
    wait "$LOAD" || fail "the load failed: $(cat load.log)"
    unset 'cleanups[0]'
    cleanups=(${cleanups[@]+"${cleanups[@]}"})
    same_on_disk load.expected "$LOADED"
}

# same_on_disk EXPECTED FILE: compares past the kernel's cache.
same_on_disk() {
    t dd if="$2" iflag=direct bs=1M status=none | cmp - "$1" || fail "$2 differs from $1"
}

# sized_disks MIB...: d1, d2, ... as filesystems of those sizes.
sized_disks() {
    local size number=0
    need_root
    for size in "$@"; do
        mkdir "d$((++number))"
        mount -t tmpfs -o "size=${size}m" xorfs-test "d$number" || skip "cannot mount a tmpfs"
    done
}

available() {
    echo $(($(t stat -f -c '%a * %S' mnt)))
}

listed_disks() {
    jq -r '.disks | join(" ")' mount.conf
}

# percent PART WHOLE
percent() {
    echo $((100 * $1 / $2))
}
