# shellcheck shell=bash
# Takes figures, and keeps each in a file SYSTEM.NAME with a line for each round.

FIGURES=$SCRATCH/figures
mkdir "$FIGURES"

calculate() {
    awk "BEGIN { printf \"%.6f\n\", $1 }"
}

# record NAME VALUE
record() {
    [[ $2 =~ ^-?[0-9.]+$ ]] || fail "$1 gave '$2' for a figure"
    echo "$2" >>"$FIGURES/$SYSTEM.$1"
    printf '%s %s: %.1f\n' "$SYSTEM" "$1" "$2" >&2
}

# measure NAME COMMAND...: records what the command prints, and leaves its seconds in TOOK.
measure() {
    local start figure
    t cat "$MODEL/counters" >"$SCRATCH/before"
    start=$EPOCHREALTIME
    figure=$("${@:2}")
    TOOK=$(calculate "$EPOCHREALTIME - $start")
    record "$1" "$figure"
    [[ ${VERBOSE:-0} == 0 ]] || show_counters "$SCRATCH/before" "$TOOK" >&2
}

# per_second AMOUNT COMMAND...: leaves what the command printed in $SCRATCH/output.
per_second() {
    local start=$EPOCHREALTIME
    exits 0 "${@:2}"
    calculate "$1 / ($EPOCHREALTIME - $start)"
}

# median SYSTEM.NAME: prints nothing if that was not measured.
median() {
    [[ -e $FIGURES/$1 ]] || return 0
    sort -g "$FIGURES/$1" |
        awk '{ all[NR] = $1 } END { printf "%.6f\n", (all[int((NR + 1) / 2)] + all[int(NR / 2) + 1]) / 2 }'
}
