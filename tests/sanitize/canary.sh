#!/usr/bin/env bash
# Shows that a fault in a server in the background does leave a report where run.sh looks.
unset ONLY # meant for the other tests of the run
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

new_pool 1 1
mount_background
kill -SEGV "$SERVER"
within 60 has_ended "$SERVER"
grep -q 'Sanitizer: SEGV' "$REPORTS/report.$SERVER"
rm "$REPORTS/report.$SERVER"
