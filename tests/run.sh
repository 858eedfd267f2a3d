#!/usr/bin/env bash
# Runs cmocka programs and scenario scripts, and ends with the totals.
# Usage: run.sh BUILD TEST...
# Each cmocka case counts as one test. A scenario is one test; it exits 77 when it cannot run here.
# Most scenarios mostly wait, so TEST_JOBS of them run at once.
set -u

XORFS_BUILD=$(realpath "$1")
export XORFS_BUILD XORFS_PROGRAM=$XORFS_BUILD/lockdep/xorfs
shift
results=$(mktemp -d)
chmod 711 "$results" # some scenarios run as an ordinary user
trap 'rm -rf "$results"' EXIT

# Prints the test's verdict, and leaves its counts of passed, failed and skipped in $results.
run_one() {
    local test=$1 log=$results/$2.log start=$SECONDS ok=0 bad=0 skip=0 status verdict=ok
    local -x XORFS_LOCKDEP_LOG=$results/$2.lockdep
    install -m 666 /dev/null "$XORFS_LOCKDEP_LOG"
    CMOCKA_MESSAGE_OUTPUT=TAP timeout -k 30 600 "$test" >"$log" 2>&1 </dev/null
    status=$?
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
    if [[ -s $XORFS_LOCKDEP_LOG ]]; then
        cat "$XORFS_LOCKDEP_LOG" >>"$log"
        ((bad)) || bad=1 ok=$((ok ? ok - 1 : 0))
    fi
    {
        flock 9
        if ((bad)); then
            verdict=FAILED
            cat "$log"
        elif ((ok == 0)); then
            verdict=skipped
            tail -n 1 "$log"
        fi
        printf '%-8s%-36s%4d s\n' "$verdict" "${test##*/}" $((SECONDS - start))
    } 9>"$results/lock"
    echo "$ok $bad $skip" >"$results/$2.counts"
}

# A new mount namespace keeps a copy of every other test's mounts, so its maker runs alone.
runs_alone() {
    [[ $1 == *.sh ]] && grep -q unshare "$1"
}

tests=("$@")
running=0
for number in "${!tests[@]}"; do
    runs_alone "${tests[number]}" && continue
    if ((running == ${TEST_JOBS:-3})); then
        wait -n
        running=$((running - 1))
    fi
    run_one "${tests[number]}" "$number" &
    running=$((running + 1))
done
wait
for number in "${!tests[@]}"; do
    if runs_alone "${tests[number]}"; then run_one "${tests[number]}" "$number"; fi
done

passed=0 failed=0 skipped=0
for number in "${!tests[@]}"; do
    read -r ok bad skip <"$results/$number.counts" || ok=0 bad=1 skip=0
    passed=$((passed + ok)) failed=$((failed + bad)) skipped=$((skipped + skip))
done

if ((skipped)); then
    echo "$passed passed, $failed failed, $skipped skipped"
else
    echo "$passed passed, $failed failed"
fi
((failed == 0 && passed > 0))
