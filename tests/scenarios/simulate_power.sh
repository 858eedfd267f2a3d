#!/usr/bin/env bash
# A power cut at a third of the changes of one scenario for each shape, and at a few of many more.
set -eu

"$XORFS_BUILD/simulate" power --scenarios 8 --steps 20 --every 3
"$XORFS_BUILD/simulate" power --seed 9 --scenarios 48 --every 80

# Seeds for: compaction that gains nothing, a repair in a dropped epoch, and a scrub in an outage.
(ulimit -t 60 && "$XORFS_BUILD/simulate" power --seed 159 --every 400)
"$XORFS_BUILD/simulate" power --seed 389 --point 1165
"$XORFS_BUILD/simulate" power --seed 1411 --point 1584

# A file that only memory holds during an outage is not called lost.
"$XORFS_BUILD/simulate" power --seed 51 --point 1426
