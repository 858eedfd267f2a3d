#!/usr/bin/env bash
# Runs cmocka programs and scenario scripts, and ends with the totals.
# Usage: run.sh BUILD TEST...
# Each cmocka case counts as one test. A scenario is one test; it exits 77 when it cannot run here.
set -u

XORFS_BUILD=$(realpath "$1")
export XORFS_BUILD
shift
log=$(mktemp)
trap 'rm -f "$log"' EXIT
passed=0 failed=0 skipped=0

for test in "$@"; do
    start=$SECONDS
    CMOCKA_MESSAGE_OUTPUT=TAP timeout -k 30 600 "$test" >"$log" 2>&1 </dev/null
    status=$?
    ok=0 bad=0 skip=0
    if [[ $test == *.sh ]]; then
        case $status in
        0) ok=1 ;;
        77) skip=1 ;;
        *) bad=1 ;;
        esac
    else
        skip=$(grep -ciE '^(not )?ok [0-9]+ .*# SKIP' "$log")
        ok=$(grep -E '^ok [0-9]+ ' "$log" | grep -civ '# SKIP')
        bad=$(grep -E '^not ok [0-9]+ ' "$log" | grep -civ '# SKIP')
        # A crash, or a program that ran no case, is a failure of its own.
        if ((bad == 0 && (status != 0 || ok + skip == 0))); then bad=1; fi
    fi
    verdict=ok
    if ((bad)); then
        verdict=FAILED
        cat "$log"
    elif ((ok == 0)); then
        verdict=skipped
        tail -n 1 "$log"
    fi
    printf '%-8s%-36s%4d s\n' "$verdict" "${test##*/}" $((SECONDS - start))
    passed=$((passed + ok)) failed=$((failed + bad)) skipped=$((skipped + skip))
done

if ((skipped)); then
    echo "$passed passed, $failed failed, $skipped skipped"
else
    echo "$passed passed, $failed failed"
fi
((failed == 0 && passed > 0))
