# shellcheck shell=bash
# Prints the figures as Markdown. Rows and tables whose jobs did not run are left out.

STREAM_MIB=190.735 # what a modelled hard drive transfers in a second

# These two print a dash for what was not measured.
whole() {
    if [[ $1 ]]; then printf %.0f "$1"; else printf -; fi
}

ratio() {
    if [[ $1 && $2 ]]; then printf %.2f "$(calculate "$1 / $2")"; else printf -; fi
}

row() {
    printf '| %s ' "$@"
    echo '|'
}

# table ROWS HEADING...
table() {
    [[ $1 ]] || return 0
    echo
    row "${@:2}"
    printf '|---|'
    printf -- '--:|%.0s' "${@:3}"
    printf '\n%s\n' "$1"
}

# compare TITLE FIGURE OTHER: the ratio is above 1 where the first is faster.
compare() {
    local ours other
    ours=$(median "$2") other=$(median "$3")
    [[ $ours || ($other && $3 == btrfs.*) ]] || return 0
    local faster=("$ours" "$other")
    [[ $2 != *_ms ]] || faster=("$other" "$ours")
    row "$1" "$(whole "$ours")" "$(whole "$other")" "$(ratio "${faster[@]}")"
}

# These take a title and the name of a figure.
beside_btrfs() {
    compare "$1" "xorfs.$2" "btrfs.$2"
}

as_user() {
    compare "$1" "xorfs.user_$2" "xorfs.$2"
}

with_gz() {
    compare "$1" "xorfs.gz_$2" "xorfs.$2"
}

# share TITLE NAME DRIVES
share() {
    local rate
    rate=$(median "xorfs.$2")
    [[ -z $rate ]] || row "$1" "$(whole "$rate")" "$3" "$(ratio "$rate" "($3 * $STREAM_MIB)")"
}

during() {
    local rate alone
    rate=$(median "xorfs.$2_read") alone=$(median "xorfs.$2_read_alone")
    [[ -z $rate ]] || row "$1" "$(whole "$rate")" "$(whole "$alone")" "$(ratio "$rate" "$alone")" \
        "$(whole "$(median "xorfs.$2_rate")")" "$(whole "$(median "xorfs.$2_percent")")%"
}

memory() {
    local rate
    rate=$(median "xorfs.$2")
    [[ -z $rate ]] || row "$1" "$(whole "$rate")" "$(whole "$(median "xorfs.$2_peak_mib")")"
}

# streaming_rows FUNCTION
streaming_rows() {
    "$1" 'Write 1 GiB, MiB/s' write
    "$1" 'Read it, MiB/s' read
    "$1" 'Write eight files at once, MiB/s' write8
    "$1" 'Read them at once, MiB/s' read8
    "$1" 'Read one of them, MiB/s' read1of8
}

print_tables() {
    local idle
    echo "Six modelled drives, medians of $ROUNDS; Linux $(uname -r | cut -d - -f 1)," \
        "$(nproc) cores of $(sed -n '0,/^model name/s/^model name.*: //p' /proc/cpuinfo)"
    table "$(
        streaming_rows beside_btrfs
        beside_btrfs 'Read files of 3 MiB, MiB/s' photos
        beside_btrfs 'Read a file written out of order, MiB/s' torrent_read
        beside_btrfs 'Append 4 KiB and fsync, ms' fsync_ms
        beside_btrfs 'The same by eight writers, a second' fsync8
        beside_btrfs 'Random 4 KiB reads a second' random_reads
        beside_btrfs 'Small files created a second' create
        beside_btrfs 'Small files read by tar a second' tar
        beside_btrfs 'Files walked by du a second' walk
    )" 'On hard drives' xorfs btrfs '× btrfs'
    table "$(
        share 'Check, shards read' check 6
        share 'Read with two disks gone' degraded_read 4
        share 'Rebuild, shards written' rebuild 1
    )" Job MiB/s Drives 'Share of what they stream'
    table "$(
        compare 'Read, MiB/s, against two disks gone' xorfs.slow_read xorfs.slow_degraded_read
        compare 'Append and fsync, ms, against none slow' xorfs.slow_fsync_ms xorfs.slow_healthy_fsync_ms
    )" 'One drive ten times slower' 'With it' Against 'Share of the speed'
    table "$(
        during 'A check' busy_check
        during 'A rebuild' busy_rebuild
    )" 'Reading 1 GiB during' MiB/s Alone Share 'Upkeep, MiB/s' 'Upkeep done meanwhile'
    table "$(
        memory Writers write100
        memory Readers read100
    )" 'A hundred files of 20 MiB at once' MiB/s "Server's peak memory, MiB"
    table "$(streaming_rows as_user)" 'Mounted by' 'A user' Root '× root'
    table "$(
        streaming_rows with_gz
        with_gz 'Read with two disks gone, MiB/s' degraded_read
        with_gz 'Rebuild, MiB/s' rebuild
    )" 'With the code' gz cauchy '× cauchy'
    table "$(
        beside_btrfs 'Read 1 GiB, MiB/s' flash_read
        beside_btrfs 'Random 4 KiB reads a second' flash_random_reads
    )" 'On flash' xorfs btrfs '× btrfs'
    [[ -e $FIGURES/xorfs.idle_requests ]] || return 0
    idle=$(sort -g "$FIGURES/xorfs.idle_requests" | tail -n 1) # the worst round
    printf '\nAn idle pool made %d requests to its drives in %d seconds.\n' "$idle" "$IDLE_SECONDS"
}
