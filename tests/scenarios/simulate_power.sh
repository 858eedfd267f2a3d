#!/usr/bin/env bash
# A power cut at every change of one story for each shape of pool, and at some of many more stories.
set -eu

"$XORFS_BUILD/simulate" power --stories 8 --steps 20
"$XORFS_BUILD/simulate" power --seed 9 --stories 64 --every 60
