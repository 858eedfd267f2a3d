#!/usr/bin/env bash
# A 4+2 pool over ext4 beside btrfs RAID 6, on six modelled drives: see model.h. The tables go to
# standard output, and each figure to standard error as it is taken.
#   BENCH_JOBS     which of the jobs below to run
#   SYSTEMS        which of xorfs and btrfs
#   ROUNDS         1; with more, figures are medians
#   VERBOSE        1 adds each drive's counters to each figure
#   XORFS_PROGRAM  another xorfs than the build's
# It needs root and 10 GiB of memory, and drops the whole machine's page cache before each figure.
COMMON_JOBS=(stream streams photos torrent small walk syncs scatter flash)
XORFS_JOBS=(upkeep slow busy memory user gz idle)

export LC_ALL=C
[[ -z ${XORFS_PROGRAM:-} ]] || XORFS_PROGRAM=$(realpath -e "$XORFS_PROGRAM") || exit
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../../support/scenario.sh"
shopt -s inherit_errexit
# shellcheck source=tests/bench/drives/drives.sh
. "$SOURCE/tests/bench/drives/drives.sh"
# shellcheck source=tests/bench/drives/systems.sh
. "$SOURCE/tests/bench/drives/systems.sh"
# shellcheck source=tests/bench/drives/figures.sh
. "$SOURCE/tests/bench/drives/figures.sh"
# shellcheck source=tests/bench/drives/jobs.sh
. "$SOURCE/tests/bench/drives/jobs.sh"
# shellcheck source=tests/bench/drives/tables.sh
. "$SOURCE/tests/bench/drives/tables.sh"

is_among() {
    [[ " ${*:2} " == *" $1 "* ]]
}

refuse() {
    echo "$*" >&2
    exit 2
}

all_jobs=("${COMMON_JOBS[@]}" "${XORFS_JOBS[@]}")
read -ra chosen <<<"${BENCH_JOBS:-${all_jobs[*]}}"
read -ra systems <<<"${SYSTEMS:-xorfs btrfs}"
ROUNDS=${ROUNDS:-1}
for name in "${chosen[@]}"; do
    is_among "$name" "${all_jobs[@]}" || refuse "No job is named $name. The jobs are: ${all_jobs[*]}"
done
for name in "${systems[@]}"; do
    is_among "$name" xorfs btrfs || refuse "No system is named $name. The systems are: xorfs btrfs"
done
[[ $ROUNDS =~ ^[1-9][0-9]*$ ]] || refuse "ROUNDS is '$ROUNDS', and must be a number from 1."
need_root
need_fuse

# The jobs' own files stay in memory. become_ordinary_user says why the mount is shared.
umask 022
chmod 755 .
mkdir top
mount -t tmpfs -o mode=755 --make-shared top top
cd top
# Enough for all that a job writes while it is timed.
if [[ ${chosen[*]} =~ memory|user|gz ]]; then start_model 3400; else start_model 1800; fi
attach_drives

for ((round = 0; round < ROUNDS; round++)); do
    for name in "${chosen[@]}"; do
        for SYSTEM in "${systems[@]}"; do
            [[ $SYSTEM == xorfs ]] || is_among "$name" "${COMMON_JOBS[@]}" || continue
            "job_$name"
            stop_system
        done
    done
done
print_tables
