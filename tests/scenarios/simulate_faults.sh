#!/usr/bin/env bash
# I/O calls and allocations that fail, one at a time.
set -eu

"$XORFS_BUILD/simulate" io --scenarios 8 --steps 15 --every 100
"$XORFS_BUILD/simulate" memory --scenarios 8 --steps 15 --every 700
