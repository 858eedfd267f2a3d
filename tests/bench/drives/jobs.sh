# shellcheck shell=bash
# The jobs. Each starts a new filesystem, so its figures do not depend on which others ran.

IDLE_SECONDS=10

# These four take a prefix for their figures' names.
one_stream() {
    go_cold
    measure "${1}write" job write 1024 mnt/large
    go_cold
    measure "${1}read" job read 1024 mnt/large
}

eight_streams() {
    go_cold
    measure "${1}write8" job write 128 mnt/part{1..8}
    go_cold
    measure "${1}read8" job read 128 mnt/part{1..8}
    go_cold
    measure "${1}read1of8" job read 128 mnt/part8
}

degraded_read() {
    go_offline
    without_disks 2 5 measure "${1}degraded_read" job read 1024 mnt/large
}

rebuild() {
    go_offline
    rm -r "${DISKS[4]}"
    drop_caches
    set_speed hard
    measure "${1}rebuild" rebuild_rate
    SPEED=instant without_disks 1 2 job read 1024 mnt/large >/dev/null
}

rebuild_rate() {
    local rate
    rate=$(per_second 1 pool rebuild mount.conf)
    calculate "$rate * $(stored "${DISKS[4]}")"
}

# without_disks A B COMMAND...: on a read-only mount, which repairs nothing. Starts and ends offline.
without_disks() {
    local drive
    for drive in "$1" "$2"; do mv "drive$drive"/{xorfs,away}; done
    go_cold "${SPEED:-hard}" -o ro
    "${@:3}"
    go_offline
    for drive in "$1" "$2"; do mv "drive$drive"/{away,xorfs}; done
}

# fill MIB FILE...
fill() {
    job write-each "$@" >/dev/null
}

job_stream() {
    start_system
    one_stream ''
}

job_streams() {
    start_system
    eight_streams ''
}

job_photos() {
    start_system
    fill 3 mnt/photo{1..120}
    go_cold
    measure photos job read-each 3 mnt/photo{1..120}
}

job_torrent() {
    start_system
    job download 256 mnt/download >/dev/null
    sleep 10 # in which a filesystem may put the file in order
    go_cold
    measure torrent_read job read 256 mnt/download
}

job_small() {
    start_system
    go_cold
    measure create job small-files 5000 mnt/tree
    go_cold
    measure tar per_second 5000 t tar -cf tree.tar -C mnt tree
    tar -xf tree.tar
    job small-files 5000 wanted >/dev/null
    diff -r wanted tree
}

job_walk() {
    start_system
    job tiny-files 50000 mnt/tree >/dev/null
    go_cold
    measure walk per_second 50000 t du -s --inodes mnt/tree
    said '^50501\s' # with the folders
}

job_syncs() {
    start_system
    go_cold
    measure fsync_ms job append-ms 30 mnt/log
    measure fsync8 job append 20 mnt/log{1..8}
}

# scattered_reads NAME SPEED: each of four files has four readers.
scattered_reads() {
    fill 512 mnt/table{1..4}
    go_cold "$2"
    measure "$1" job read-pages 512 mnt/table{1..4}{,,,}
}

job_scatter() {
    start_system
    scattered_reads random_reads hard
}

job_flash() {
    start_system
    fill 1024 mnt/large
    scattered_reads flash_random_reads flash
    go_cold flash
    measure flash_read job read 1024 mnt/large
}

job_upkeep() {
    start_system
    fill 1024 mnt/large
    fill 512 mnt/other
    go_cold
    measure check per_second "$(stored "${DISKS[@]}")" pool fsck mount.conf
    degraded_read ''
    rebuild ''
}

job_slow() {
    start_system
    fill 1024 mnt/large
    go_cold
    set_speed slow 2
    measure slow_read job sample 1024 mnt/large
    go_cold
    measure slow_healthy_fsync_ms job append-ms 15 mnt/log1
    set_speed slow 2
    measure slow_fsync_ms job append-ms 15 mnt/log2
    degraded_read slow_
}

has_counted() {
    (($(counted "$1") >= $2))
}

# read_during NAME COMMAND TOTAL COUNTER [DRIVE]: the reader alone, and then beside that command.
# The counter, less the reader's own part, shows how many of its TOTAL MiB the command did meanwhile.
read_during() {
    local name=$1 command=$2 total=$3 counter=("${@:4}") before own mib upkeep
    go_cold
    before=$(counted "${counter[@]}")
    measure "${name}_read_alone" job read 1024 mnt/large
    own=$(($(counted "${counter[@]}") - before))

    go_cold
    before=$(counted bytes_read)
    timeout -k 5 120 "$XORFS" "$command" mount.conf >upkeep.log 2>&1 &
    upkeep=$!
    within 30 has_counted bytes_read $((before + (32 << 20)))
    before=$(counted "${counter[@]}")
    measure "${name}_read" job read 1024 mnt/large
    mib=$((($(counted "${counter[@]}") - before - own) >> 20))
    record "${name}_rate" "$(calculate "$mib / $TOOK")"
    record "${name}_percent" "$(calculate "100 * $mib / $total")"
    set_speed instant
    wait "$upkeep" || fail "$command gave $?: $(<upkeep.log)"
}

# The reader's file is the newest, so the upkeep has other data to work on, and enough of it.
job_busy() {
    local lost
    start_system
    fill 2048 mnt/other
    fill 1024 mnt/large
    read_during busy_check fsck "$(stored "${DISKS[@]}")" bytes_read
    go_offline
    lost=$(stored "${DISKS[4]}")
    rm -r "${DISKS[4]}"
    # Or else the reader would start the repairs while it is meant to be alone.
    jq '.auto_replace = false' mount.conf >edited.conf
    mv edited.conf mount.conf
    read_during busy_rebuild rebuild "$lost" bytes_written 5
}

job_memory() {
    start_system
    go_cold
    measure write100 job write 20 mnt/part{1..100}
    record write100_peak_mib "$(server_peak_mib)"
    go_cold
    measure read100 job read 20 mnt/part{1..100}
    record read100_peak_mib "$(server_peak_mib)"
}

job_user() {
    # shellcheck disable=SC2034 # systems.sh uses them
    local XORFS=$XORFS JOB=$JOB OWNER MOUNTER
    become_ordinary_user
    start_system
    one_stream user_
    eight_streams user_
    go_offline
}

job_gz() {
    start_system --code gz
    one_stream gz_
    eight_streams gz_
    set_speed instant
    # As much data as the default code's rebuild has.
    t rm mnt/part{1..4}
    degraded_read gz_
    rebuild gz_
}

transfers() {
    echo $(($(counted reads) + $(counted writes)))
}

# A sync makes ext4 write now what it would within half a minute. Its own flushes do not count.
requests_in() {
    local transfers flushes
    transfers=$(transfers) flushes=$(counted flushes)
    sleep "$1"
    flushes=$(($(counted flushes) - flushes))
    t sync
    echo $(($(transfers) - transfers + flushes))
}

is_quiet() {
    (($(requests_in 2) == 0))
}

# One mount does some of everything, so that whatever that leaves running is there to be seen.
job_idle() {
    start_system
    fill 32 mnt/part{1..8}
    job small-files 1000 mnt/tree >/dev/null
    go_cold instant
    job read 32 mnt/part{1..8} >/dev/null
    job read-pages 32 mnt/part{1..8} >/dev/null
    job write 32 mnt/new{1..8} >/dev/null
    job download 64 mnt/download >/dev/null
    job append 20 mnt/log{1..8} >/dev/null
    t rm -r mnt/tree mnt/part1
    exits 0 pool fsck mount.conf
    sleep 10 # as in job_torrent
    for _ in {1..15}; do
        if is_quiet; then break; fi
    done
    measure idle_requests requests_in "$IDLE_SECONDS"
}
