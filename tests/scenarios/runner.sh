#!/usr/bin/env bash
# The test machinery itself, on made-up tests: a mistyped name, a skip under CI and a lock report
# from a background process must not pass unnoticed.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

# made_up NAME LINE...: a scenario, or without .sh something that the runner takes for a unit test.
made_up() {
    printf '%s\n' '#!/usr/bin/env bash' "source '$SOURCE/tests/support/faults.sh'" "${@:2}" >"$1"
    chmod +x "$1"
}

# Runs a command without the settings of the run that this test is in.
isolated() {
    t env -u ONLY -u FAIL_ON_SKIP -u TESTS -u MAKEFLAGS -u MAKELEVEL -u XORFS_PROGRAM "$@"
}

# runner_exits CODE LAST-LINE SETTING TEST...
runner_exits() {
    exits "$1" isolated "$3" "$SOURCE/tests/run.sh" "$XORFS_BUILD" "${@:4}"
    equal "$(tail -n 1 "$SCRATCH/output")" "$2" "the closing line"
}

choosing_a_part() {
    made_up parts.sh 'good() { true; }' 'bad() { false; }' 'part good' 'part bad 1' 'part bad 2'
    made_up whole.sh true
    runner_exits 1 '0 passed, 1 failed' ONLY= ./parts.sh
    runner_exits 0 '1 passed, 0 failed' ONLY=good ./parts.sh
    runner_exits 1 '0 passed, 1 failed' ONLY=goo ./parts.sh
    said "no part 'goo'. Its parts are: bad good$"
    runner_exits 1 '0 passed, 1 failed' ONLY=good ./whole.sh
    said 'Its parts are: none$'
    exits 2 isolated ONLY=good "$SOURCE/tests/run.sh" "$XORFS_BUILD" "$XORFS_BUILD/tests/lockdep"
    said 'no scenario'
}

# Prints what make would do. MAKE=: stops the recursion, which a dry run would follow.
plan() {
    isolated make -n --no-print-directory -C "$SOURCE" MAKE=: BUILD=built "$@"
}

choosing_tests() {
    exits 0 plan test TESTS='disk_loss pool_repair'
    said '^tests/run.sh built built/tests/pool_repair tests/scenarios/disk_loss.sh$'
    exits 0 plan test TESTS=disk_space
    said '^tests/run.sh built built/tests/disk_space tests/scenarios/disk_space.sh$'
    exits 0 plan test TESTS='disk_space.c tests/scenarios/space.sh lockd%'
    said '^tests/run.sh built built/tests/disk_space built/tests/lockdep tests/scenarios/space.sh$'
    exits 2 plan test TESTS='pool_repair disk_los'
    said 'No test is named disk_los\. The tests are: .* disk_loss.sh '
}

skips() {
    local tests=(./fine.sh ./whole.sh ./check.sh ./unit)
    made_up fine.sh true
    made_up whole.sh 'skip "needs a tape"'
    made_up check.sh 'skip_check "one check"'
    made_up unit 'echo "ok 1 - first"' 'echo "not ok 2 # SKIP second"'
    runner_exits 0 '3 passed, 0 failed, 3 skipped' FAIL_ON_SKIP= "${tests[@]}"
    said '^skipped in check.sh: one check$'
    runner_exits 0 '1 passed, 0 failed' FAIL_ON_SKIP=1 ./fine.sh
    runner_exits 1 '3 passed, 3 failed' FAIL_ON_SKIP=1 "${tests[@]}"
    said '^FAILED, because skipped in whole.sh: cannot run: needs a tape$'
    said '^FAILED, because skipped in check.sh: one check$'
    said '^FAILED, because skipped in unit: second$'
}

# A copy of .ci/run, in a tree whose make and deps.sh only print.
# shellcheck disable=SC2016 # the made-up scripts expand them
ci_forbids_skips_to_root() {
    mkdir .ci tools
    cp "$SOURCE/.ci/run" .ci/
    made_up tools/deps.sh true
    made_up make 'echo "$1 with FAIL_ON_SKIP=${FAIL_ON_SKIP:-}"'
    exits 0 isolated PATH="$PWD:$PATH" .ci/run
    said "^test with FAIL_ON_SKIP=$( ((EUID)) || echo 1)$"
}

# unit/lockdep.c shows that a process which misuses a lock does write to that file.
# shellcheck disable=SC2016 # the made-up scripts expand them
lock_reports() {
    local as_user=''
    ((EUID)) || as_user='setpriv --reuid 65534 --regid 65534 --clear-groups'
    made_up report.sh "$as_user"' sh -c "echo lockdep: made up >>$XORFS_LOCKDEP_LOG" &' 'wait'
    runner_exits 1 '0 passed, 1 failed' ONLY= ./report.sh
    said '^lockdep: made up$'

    # Benchmarks source the same support files, but without the runner.
    made_up checked.sh 'grep -q XORFS_LOCKDEP_LOG "$XORFS"'
    runner_exits 0 '1 passed, 0 failed' ONLY= ./checked.sh
    exits 1 isolated XORFS_BUILD="$XORFS_BUILD" ./checked.sh
    exits 0 plan demo
    said '^tools/demo.sh built/xorfs$'
}

part choosing_a_part
part choosing_tests
part skips
part ci_forbids_skips_to_root
part lock_reports
