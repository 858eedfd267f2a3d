#!/usr/bin/env bash
# The codec's example, linked with the library alone, prints what it has got back.
set -euo pipefail

diff <("$XORFS_BUILD/codec_example") - <<'END'
decoded: one TWO
repaired from 4 cells: three
END
