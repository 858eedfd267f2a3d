#!/usr/bin/env bash
# The bytes that a rebuild really asks the disks for, with gz and with Cauchy.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

# Prints what the process has read so far. The kernel counts it, not xorfs.
bytes_read() {
    awk '$1 == "rchar:" { print $2 }' "/proc/$SERVER/io"
}

# measure COMMAND...: the server's reads while it runs.
measure() {
    local before
    before=$(bytes_read)
    "$@"
    echo $(($(bytes_read) - before))
}

rebuild() {
    exits 0 xorfs rebuild mount.conf
}

# The file's second segment starts 4 MiB in, in shard 0. A read there finds shard 1 gone.
repair_by_reading() {
    t dd if=mnt/file of=/dev/null bs=4096 skip=1024 count=1 iflag=direct status=none
    within 20 status_is .state healthy
}

# Sets reads[CODE.WHAT]. The last is for the worst of the disks.
declare -A reads
run_pool() {
    local code=$1 data=$2 parity=$3 i size
    rm -rf d? mount.conf
    new_pool "$data" "$parity" --code "$code"
    mount_pool
    t dd if=source of=mnt/file bs=1M status=none
    unmount_pool
    mount_foreground
    rm d?/shards/*.1
    reads[$code.shard]=$(measure rebuild)
    # The two codes' segments differ in size, so this one is for each MiB of the shard.
    size=$(stat -c %s d?/shards/2-*.1)
    rm d?/shards/2-*.1
    reads[$code.access]=$((($(measure repair_by_reading) << 20) / size))
    reads[$code.disk]=$(for ((i = 1; i <= data + parity; i++)); do
        rm -r "d$i"
        measure rebuild
    done | sort -n | tail -n 1)
    t cmp source mnt/file
    unmount_pool
    wait "$SERVER"
}

# ratio WHAT MOST_THOUSANDTHS
ratio() {
    local gz=${reads[gz.$1]} cauchy=${reads[cauchy.$1]}
    local value=$((gz * 1000 / cauchy))
    echo "$data+$parity $1: $gz of $cauchy bytes, $value thousandths"
    ((value <= $2)) || fail "gz read $value thousandths of what Cauchy read, not $2"
}

[[ -r /proc/self/io ]] || skip "the kernel does not count reads"
random_file source $((${MIB:-128} << 20))
for shape in ${SHAPES:-4+2}; do
    data=${shape%+*} parity=${shape#*+}
    run_pool cauchy "$data" "$parity"
    run_pool gz "$data" "$parity"
    ideal=$((1000 * (data + parity - 1) / (data * parity)))
    ratio shard $((ideal * 103 / 100))
    ratio access $((ideal * 103 / 100))
    ratio disk 800
done
