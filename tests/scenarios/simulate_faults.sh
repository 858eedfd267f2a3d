#!/usr/bin/env bash
# The simulator fails I/O calls and allocations, one at a time, and nothing may be lost.
set -eu

"$XORFS_BUILD/simulate" io --scenarios 8 --steps 15 --every 100
"$XORFS_BUILD/simulate" memory --scenarios 8 --steps 15 --every 700
