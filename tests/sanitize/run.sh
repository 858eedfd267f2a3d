#!/usr/bin/env bash
# Runs tests in a sanitized build. A server in the background has no terminal and nobody reads its
# exit code, so reports go to files, and any file fails the run.
# Usage: run.sh BUILD TEST...
set -euo pipefail

here=$(dirname "$0")
REPORTS=$(mktemp -d)
trap 'rm -rf "$REPORTS"' EXIT
chmod 1777 "$REPORTS" # some scenarios run as an ordinary user
options="log_path=$REPORTS/report:allocator_may_return_null=1"
export REPORTS ASAN_OPTIONS=$options TSAN_OPTIONS=$options:second_deadlock_stack=1
export UBSAN_OPTIONS=$options:print_stacktrace=1

# This run's servers are those that report to its folder.
has_server() {
    local pid
    for pid in $(pgrep -x xorfs); do
        if grep -qszxF "REPORTS=$REPORTS" "/proc/$pid/environ"; then return 0; fi
    done
    return 1
}

status=0
"$here/../run.sh" "$1" "$here/canary.sh" "${@:2}" || status=1

# A server looks for leaks as it exits, which is after `unmount` has returned.
deadline=$((SECONDS + 60))
while has_server; do
    if ((SECONDS > deadline)); then
        echo "FAILED: a server is still running, so it was not checked for leaks"
        status=1
        break
    fi
    sleep 0.1
done
for report in "$REPORTS"/*; do
    [[ -e $report ]] || continue
    cat "$report"
    echo "FAILED: the sanitizer reported the above"
    status=1
done
exit $status
