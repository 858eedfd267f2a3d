#!/usr/bin/env bash
# A power cut at every change of the first writable open of a format-1 pool leaves it whole.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"

tar -xf "$SOURCE/tests/fixture/format-1.tar.xz" --no-same-owner
"$XORFS_BUILD/simulate-upgrade" cauchy
"$XORFS_BUILD/simulate-upgrade" gz
