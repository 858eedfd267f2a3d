# shellcheck shell=bash
# The six modelled drives, as block devices. Sourced after scenario.sh.

MODEL=$SCRATCH/model
DEVICES=()
# The columns of $MODEL/counters.
declare -A COLUMN=([reads]=1 [writes]=2 [flushes]=3 [seeks]=4 [bytes_read]=5 [bytes_written]=6)

# start_model MIB: see server.c.
start_model() {
    mkdir "$MODEL"
    t "$XORFS_BUILD/bench/drives/server" "$MODEL" "$1"
    at_exit "fusermount3 -uz '$MODEL'"
    # Slow drives would hold up the unmounting.
    trap 'set_speed instant || true; release_all' EXIT
}

# set_speed hard|slow|flash|instant [DRIVE]
set_speed() {
    local drive
    for drive in ${2:-1 2 3 4 5 6}; do echo "$drive $1" >>"$MODEL/speed"; done
}

# counted COUNTER [DRIVE]: so far, on that drive or on all.
counted() {
    t cat "$MODEL/counters" | awk -v column="${COLUMN[$1]}" -v drive="${2:-0}" \
        '!drive || NR == drive { sum += $column } END { printf "%.0f\n", sum }'
}

# tune DEVICE SCHEDULER ROTATIONAL READAHEAD: the last goes last, as the others may change it.
tune() {
    local queue=/sys/block/${1##*/}/queue
    echo "$2" >"$queue/scheduler"
    echo "$3" >"$queue/rotational"
    echo "$4" >"$queue/read_ahead_kb"
}

# Prints what `tune` takes.
tuning_of() {
    sed -E 's/.*\[(.*)\].*/\1/' "/sys/block/${1##*/}/queue"/{scheduler,rotational,read_ahead_kb} | xargs
}

# With the settings that the kernel gives a hard drive. A loop device would keep them for its next user.
attach_drives() {
    local drive device tuning
    for drive in {1..6}; do
        device=$(losetup --find)
        tuning=$(tuning_of "$device")
        t losetup --direct-io=on "$device" "$MODEL/$drive"
        at_exit "losetup --detach $device; tune $device $tuning"
        DEVICES+=("$device")
        equal "$(<"/sys/block/${device##*/}/loop/dio")" 1 "direct I/O on $device"
        tune "$device" mq-deadline 1 128
    done
    at_exit unmount_drives
}

# Whatever is mounted from them. A server that has just been unmounted may still hold it.
unmount_drives() {
    local device target
    for device in "${DEVICES[@]}"; do
        for target in $(mounts_below_scratch --source "$device"); do
            for _ in {1..50}; do
                if t umount "$target" 2>/dev/null; then continue 2; fi
                sleep 0.1
            done
            umount --lazy "$target"
        done
    done
}

# show_counters BEFORE SECONDS: what each drive did since that copy of the counters was taken.
show_counters() {
    t paste "$1" "$MODEL/counters" | awk -v seconds="$2" '
        BEGIN { print "    drive   reads  writes flushes   seeks  MiB read  MiB written  busy ms  busy" }
        {
            for (i = 1; i <= 7; i++) more[i] = $(i + 7) - $i
            printf "    %5d %7d %7d %7d %7d %9.1f %12.1f %8.0f %4.0f%%\n", NR, more[1], more[2], more[3],
                more[4], more[5] / 2^20, more[6] / 2^20, more[7] / 1e6, more[7] / 1e7 / seconds
        }'
}
