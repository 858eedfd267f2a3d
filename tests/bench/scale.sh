#!/usr/bin/env bash
# How time and memory grow with the number of files, on a 4+2 pool under $TMPDIR.
# Usage: scale.sh [--degraded] [FILES/FILES_A_DIRECTORY...]
# With --degraded two disks are lost once the files are made.
# Fails if the server passes 256 MiB, or if a mount takes a second.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

export LIMIT=3600
degraded=false
if [[ ${1:-} == --degraded ]]; then
    degraded=true
    shift
fi
(($#)) || set -- 100000/1000 1000000/1000 100000/100000
missed=0

now_us() {
    echo "${EPOCHREALTIME/[.,]/}"
}

server_cpu_us() {
    awk -v hz="$(getconf CLK_TCK)" '{ printf "%.0f", ($14 + $15) * 1000000 / hz }' "/proc/$SERVER/stat"
}

server_mib() {
    awk -v field="$1:" '$1 == field { print int($2 / 1024) }' "/proc/$SERVER/status"
}

row() {
    printf '| %9s | %14s | %-10s | %7s | %9s | %10s | %7s | %8s |\n' "$@"
}

# measure LABEL JOB
measure() {
    local start cpu wall peak
    start=$(now_us) cpu=$(server_cpu_us)
    t "$XORFS_BUILD/helpers/many_files" "$2" mnt "$files" "$each"
    t sync mnt
    wall=$(($(now_us) - start)) cpu=$(($(server_cpu_us) - cpu)) peak=$(server_mib VmHWM)
    row "$files" "$each" "$1" "$((wall / 1000))" "$((wall / files))" "$((cpu / files))" \
        "$(server_mib VmRSS)" "$peak"
    ((peak < 256)) || missed=1
}

stop_server() {
    unmount_pool
    wait "$SERVER"
}

measure_mount() {
    local start wall
    start=$(now_us)
    mount_pool
    t stat mnt/0 >/dev/null
    wall=$(($(now_us) - start))
    row "$files" "$each" mount "$((wall / 1000))" "" "" "" ""
    ((wall < 1000000)) || missed=1
    unmount_pool
}

row Files "In a directory" Job ms "us a file" "Server CPU" MiB "Peak MiB"
row ---: ---: --- ---: ---: ---: ---: ---:
for shape in "$@"; do
    files=${shape%/*} each=${shape#*/}
    new_pool 4 2
    keep_lost_disks_away
    mount_foreground
    measure create create
    stop_server
    if $degraded; then rm -r d2 d5; fi
    measure_mount
    mount_foreground
    measure stat stat
    measure read read
    measure "stat again" stat
    measure scatter scatter
    measure remove remove
    stop_server
    rm -r d? mount.conf
done
((missed == 0)) || fail "a limit on memory or on the time to mount was passed"
