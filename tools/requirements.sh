#!/usr/bin/env bash
# Checks that the libraries and the kernel's headers are new enough to build xorfs.
# Usage: requirements.sh LINUX LIBRARY:VERSION... -- COMPILER...
set -euo pipefail

linux=$1
shift
failed=0

lacks() {
    echo "xorfs needs $1 or later, but $2." >&2
    failed=1
}

is_older() {
    ! printf '%s\n' "$2" "$1" | sort -CV
}

while [[ $1 != -- ]]; do
    library=${1%:*} least=${1#*:}
    shift
    if ! found=$(pkg-config --modversion "$library" 2>/dev/null); then
        lacks "$library $least" "pkg-config finds none"
    elif is_older "$found" "$least"; then
        lacks "$library $least" "this system has $found"
    fi
done
shift

if code=$(printf '#include <linux/version.h>\nLINUX_VERSION_CODE\n' | "$@" -E -P - 2>/dev/null); then
    code=${code//[^0-9]/}
    found=$((code >> 16)).$((code >> 8 & 255))
    if is_older "$found" "$linux"; then lacks "the headers of Linux $linux" "these are of $found"; fi
else
    lacks "the headers of Linux $linux" "$1 finds none"
fi

if ((failed)); then
    echo "On Debian 11, Ubuntu 22.04 or later, \`tools/deps.sh run\` installs them." >&2
    exit 1
fi
# It may be built here to run elsewhere.
if is_older "$(uname -r)" "$linux"; then
    echo "xorfs needs Linux $linux or later to mount a pool, but this is $(uname -r)." >&2
fi
