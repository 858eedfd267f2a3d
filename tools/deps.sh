#!/usr/bin/env bash
# Installs the packages that one job needs and that are missing, and says so first.
# Usage: deps.sh run|deb|peers|test|sanitize|lint|bench|cross
set -euo pipefail

run=(gcc libc6-dev make pkg-config fuse3 libfuse3-dev libjansson-dev libsqlite3-dev libxxhash-dev)
test=(libcmocka-dev libjerasure-dev libzydis-dev jq sqlite3 acl attr fio git rsync)
system=(git dpkg-dev man-db sshfs socat openssh-sftp-server)
test+=(bindfs btrfs-progs e2fsprogs xfsprogs procps util-linux xz-utils)
sanitize=(clang libclang-rt-dev llvm)
lint=(clang-format clang-tidy shellcheck)
bench=(libisal-dev)
cross=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user)

case "${1:-}" in
run) wanted=("${run[@]}") ;;
peers) wanted=("${run[@]}" "${test[@]}" mergerfs snapraid) ;;
deb) wanted=("${run[@]}" dpkg-dev) ;;
test) wanted=("${run[@]}" "${test[@]}" "${system[@]}") ;;
sanitize) wanted=("${run[@]}" "${test[@]}" "${system[@]}" "${sanitize[@]}") ;;
lint) wanted=("${run[@]}" "${test[@]}" "${bench[@]}" "${lint[@]}") ;;
bench) wanted=("${run[@]}" "${test[@]}" "${bench[@]}") ;;
cross) wanted=("${run[@]}" "${cross[@]}") ;;
*)
    echo "usage: $0 run|deb|peers|test|sanitize|lint|bench|cross" >&2
    exit 2
    ;;
esac

if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu, so nothing is installed for you. If the build fails,"
    echo "install your system's equivalents of: ${wanted[*]}"
    exit 0
fi

missing=()
for package in "${wanted[@]}"; do
    # A virtual or renamed package counts when an installed one provides it.
    dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -x installed >/dev/null ||
        dpkg-query -W -f '${db:Status-Status} ${Provides},\n' |
        grep -E "^installed.* ${package}[ ,]" >/dev/null ||
        missing+=("$package")
done
((${#missing[@]})) || exit 0

echo "Installing missing packages with apt-get: ${missing[*]}"
as_root=()
if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
        echo "That needs root, and there is no sudo. As root, run: apt-get install ${missing[*]}" >&2
        exit 1
    fi
    as_root=(sudo)
fi
"${as_root[@]}" apt-get update -qq
# Debian 11 has no Zydis. The tests that use it are then skipped.
for i in "${!missing[@]}"; do
    if [[ ${missing[i]} == libzydis-dev && ! $(apt-cache policy libzydis-dev) ]]; then
        unset 'missing[i]'
    fi
done
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    "${missing[@]}"
