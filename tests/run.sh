#!/usr/bin/env bash
# Runs cmocka programs and scenario scripts, and ends with the totals.
# Usage: run.sh BUILD TEST...
# Each cmocka case counts as one test. A scenario is one test; it exits 77 when it cannot run here.
# A check that a scenario leaves out counts as one more, skipped. FAIL_ON_SKIP=1 makes skips failures.
# Scenarios get the xorfs that checks its locks, and a report from any of their processes fails them.
# Most scenarios mostly wait, so TEST_JOBS of them run at once.
set -u

XORFS_BUILD=$(realpath "$1")
export XORFS_BUILD XORFS_PROGRAM=$XORFS_BUILD/lockdep/xorfs
shift
unset TESTS # from make, and not meant for a scenario that runs make itself
if [[ ${ONLY:-} && "$* " != *".sh "* ]]; then
    echo "ONLY= chooses a part of a scenario, but no scenario is among the tests." >&2
    exit 2
fi
results=$(mktemp -d)
chmod 711 "$results" # some scenarios run as an ordinary user
trap 'rm -rf "$results"' EXIT

# Prints the test's verdict, and leaves its counts of passed, failed and skipped in $results.
run_one() {
    local test=$1 log=$results/$2.log start=$SECONDS ok=0 bad=0 skip status verdict=ok
    local skips=$results/$2.skips
    local -x XORFS_LOCKDEP_LOG=$results/$2.lockdep
    install -m 666 /dev/null "$XORFS_LOCKDEP_LOG"
    CMOCKA_MESSAGE_OUTPUT=TAP timeout -k 30 600 "$test" >"$log" 2>&1 </dev/null
    status=$?
    # Scenarios have such lines too, from skip_check and from the cmocka programs that they run.
    grep -iE '^(not )?ok [0-9]+ .*# SKIP' "$log" |
        sed -E 's/^(not )?ok [0-9]+ (- )?//; s/ ?# SKIP ?//I' >"$skips"
    if [[ $test == *.sh ]] && ((status == 77)); then
        { grep -o 'cannot run: .*' "$log" || echo "cannot run"; } | tail -n 1 >>"$skips"
    fi
    skip=$(wc -l <"$skips")
    if [[ $test == *.sh ]]; then
        case $status in
        0) ok=1 ;;
        77) ;;
        *) bad=1 ;;
        esac
    else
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
        fi
        if ((skip)) && [[ ${FAIL_ON_SKIP:-} ]]; then verdict=FAILED bad=$((bad + skip)) skip=0; fi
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
    while read -r reason; do
        echo "${FAIL_ON_SKIP:+FAILED, because }skipped in ${tests[number]##*/}: $reason"
    done <"$results/$number.skips"
done

if ((skipped)); then
    echo "$passed passed, $failed failed, $skipped skipped"
else
    echo "$passed passed, $failed failed"
fi
((failed == 0 && passed > 0))
