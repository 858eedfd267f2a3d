#!/usr/bin/env bash
# The filesystem benchmark: a 4+2 pool beside its peers, in turn within each round, as medians.
#   ROUNDS   5
#   BACKING  "tmpfs", or "folder" for whatever filesystem $TMPDIR is on
#   SYSTEMS  which of xorfs, mergerfs, btrfs, bare and ceiling to run
#   EXTRAS   0 leaves out the idle mount, the slow disks and the rebuilds
# It drops the whole machine's page cache before each job.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../../support/scenario.sh"

need_root
need_fuse
JOB=$XORFS_BUILD/bench/fs/job
LARGE=$((1 << 30)) RANDOM_WRITES=50000 SMALL=4096 FILES=5000
read -ra systems <<<"${SYSTEMS:-xorfs mergerfs btrfs bare ceiling}"
loops=()
# shellcheck disable=SC2016 # expanded at the end
at_exit 'umount "$SCRATCH/top/mnt" 2>/dev/null; ((${#loops[@]} == 0)) || losetup -d "${loops[@]}"'

mkdir top
[[ ${BACKING:-tmpfs} != tmpfs ]] || mount -t tmpfs -o size=12g top top
cd top

start_pool_with() {
    new_pool 4 2
    echo '{"disks": ["d1", "d2", "d3", "d4", "d5", "d6"], "auto_replace": false}' >mount.conf
    "$1"
}

start_xorfs() {
    start_pool_with mount_pool
}

start_mergerfs() {
    mkdir d{1..6}
    t mergerfs -o cache.files=partial,minfreespace=1M "$PWD/d*" mnt
}

start_btrfs() {
    truncate -s 2G image{1..6}
    for image in image?; do loops+=("$(losetup --find --show "$image")"); done
    t mkfs.btrfs -q -d raid6 -m raid6 "${loops[@]}" >/dev/null 2>&1
    t mount -o "$(printf 'device=%s,' "${loops[@]}")noatime" "${loops[0]}" mnt
}

start_bare() {
    :
}

start_ceiling() {
    "$XORFS_BUILD/bench/fs/ceiling" mnt &
    within 10 is_served mnt
}

stop() {
    case $1 in
    xorfs) unmount_pool ;;
    bare) ;;
    *) t umount mnt ;;
    esac
    ((${#loops[@]} == 0)) || losetup -d "${loops[@]}"
    loops=()
    rm -rf ./*
}

go_cold() {
    sync
    echo 3 >/proc/sys/vm/drop_caches
    sleep 0.5
}

# timed SYSTEM ROW JOB ARGUMENTS...
timed() {
    local unchecked=()
    [[ $1 != ceiling ]] || unchecked=(UNCHECKED=1)
    go_cold
    t env "${unchecked[@]}" "$JOB" "$3" mnt "${@:4}" >>"$SCRATCH/$1.$2"
}

run_system() {
    mkdir mnt
    "start_$1"
    timed "$1" write write "$LARGE"
    timed "$1" read read "$LARGE"
    if [[ $1 == xorfs ]]; then
        mkdir away
        mv d2 d5 away/
        timed xorfs degraded read "$LARGE"
        mv away/* .
        within 20 status_is .state healthy
    fi
    timed "$1" random random "$LARGE" "$RANDOM_WRITES"
    timed "$1" create create "$SMALL" "$FILES"
    timed "$1" readback readback "$SMALL" "$FILES"
    stop "$1"
}

# time_to FILE COMMAND...
time_to() {
    go_cold
    local start=$EPOCHREALTIME
    exits 0 "${@:2}"
    sync
    awk "BEGIN { print $EPOCHREALTIME - $start }" >>"$SCRATCH/$1"
}

# rebuilds ROW BYTES FILES: the same files, a quarter for each of SnapRAID's data disks.
rebuilds() {
    local part round
    start_xorfs
    for part in 1 2 3 4; do
        mkdir "mnt/s$part" "s$part"
        t "$JOB" create "mnt/s$part" "$2" $(($3 / 4)) >/dev/null
        t "$JOB" create "s$part" "$2" $(($3 / 4)) >/dev/null
        echo "data s$part $PWD/s$part"
    done >snapraid.conf
    unmount_pool
    printf "%s $PWD/%s\n" parity p1 2-parity p2 content c1 content c2 content c3 >>snapraid.conf
    [[ $1 != small ]] || echo "blocksize $(($2 / 1024))" >>snapraid.conf
    local snapraid=(t snapraid -c snapraid.conf --test-skip-device --test-skip-self -q)
    exits 0 "${snapraid[@]}" sync
    for ((round = 0; round < ${ROUNDS:-5}; round++)); do
        rm -r d2 s2/*
        time_to "xorfs.$1" xorfs rebuild mount.conf
        time_to "snapraid.$1" "${snapraid[@]}" -d s2 fix
    done
    exits 0 xorfs fsck mount.conf -n
    t "$JOB" readback s2 "$2" $(($3 / 4)) >/dev/null
    rm -rf ./*
}

processor_ns() {
    cat "/proc/$SERVER/task"/*/schedstat | awk '{ sum += $1 } END { printf "%.0f", sum }'
}

median() {
    [[ -s $SCRATCH/$1 ]] || return 0
    sort -g "$SCRATCH/$1" | awk '{ all[NR] = $1 } END { print all[int((NR + 1) / 2)] }'
}

# quotient A B FORMAT, or a dash where either is missing.
quotient() {
    if [[ $1 && $2 ]]; then awk "BEGIN { printf \"$3\", $1 / $2 }"; else printf -; fi
}

# row TITLE NAME AMOUNT [THEIR_NAME]
row() {
    local ours theirs=${4:-$2} system
    ours=$(median "xorfs.$2")
    printf '| %s | %s' "$1" "$(quotient "$3" "$ours" %.0f)"
    for system in mergerfs btrfs bare ceiling; do
        printf ' | %s' "$(quotient "$3" "$(median "$system.$theirs")" %.0f)"
    done
    for system in mergerfs btrfs ceiling; do
        printf ' | %s' "$(quotient "$(median "$system.$theirs")" "$ours" %.2f)"
    done
    echo ' |'
}

for ((round = 0; round < ${ROUNDS:-5}; round++)); do
    for system in "${systems[@]}"; do run_system "$system"; done
done
echo "Disks on $(findmnt -no FSTYPE -T .), medians of ${ROUNDS:-5}; Linux $(uname -r | cut -d - -f 1)," \
    "$(nproc) cores of $(sed -n '0,/^model name/s/^model name.*: //p' /proc/cpuinfo)"
echo
echo '| Job | xorfs | mergerfs | btrfs | bare | ceiling | × mergerfs | × btrfs | of ceiling |'
echo '|---|--:|--:|--:|--:|--:|--:|--:|--:|'
row 'Write 1 GiB, MiB/s' write 1024
row 'Read it, MiB/s' read 1024
row "Read it with two of xorfs's disks gone, MiB/s" degraded 1024 read
row 'Random 4 KiB writes a second' random "$RANDOM_WRITES"
row 'Files created a second' create "$FILES"
row 'Files read back a second' readback "$FILES"
echo
echo "The degraded read is $(quotient "$(median xorfs.read)" "$(median xorfs.degraded)" %.2f)× the healthy one."

[[ ${EXTRAS:-1} != 0 ]] || exit 0
start_pool_with mount_foreground
t "$JOB" create mnt "$SMALL" "$FILES" >/dev/null
sleep 3
before=$(processor_ns)
sleep 10
echo "An idle mount uses $(quotient $(($(processor_ns) - before)) 1e8 %.2f)% of a core."
stop xorfs
echo
TMPDIR=$PWD t "$XORFS_BUILD/bench/fs/slow_disks"
rebuilds large $((256 << 20)) 4
rebuilds small 16384 65536
echo
echo '| Rebuild one disk under 1 GiB, seconds | xorfs | snapraid fix | × SnapRAID |'
echo '|---|--:|--:|--:|'
for kind in "large:4 files" "small:65,536 files of 16 KiB"; do
    ours=$(median "xorfs.${kind%:*}") theirs=$(median "snapraid.${kind%:*}")
    echo "| ${kind#*:} | $(quotient "$ours" 1 %.2f) | $(quotient "$theirs" 1 %.2f) |" \
        "$(quotient "$theirs" "$ours" %.1f) |"
done
