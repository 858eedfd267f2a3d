#!/usr/bin/env bash
# `make install` from a clone, what it installs, and `make uninstall`.
# shellcheck source=tests/support/system.sh
. "$(dirname "$0")/../support/system.sh"

git -C "$SOURCE" rev-parse HEAD >/dev/null 2>&1 || skip "the source is no git checkout"
installed() {
    find /usr/local ! -type d | sort
}

before=$(installed)
git clone -q "file://$SOURCE" clone
LIMIT=400 exits 0 t make -C clone install CFLAGS=-O0
mv clone elsewhere
installed_main_job job

exits 0 xorfs --version
said '^xorfs [0-9]+\.[0-9]+\.[0-9]+'
mapfile -t commands < <(xorfs --help | sed -nE 's/^  ([a-z]+( [a-z]+)?)  .*/\1/p')
((${#commands[@]} >= 11)) || fail "--help lists only: ${commands[*]}"
MANWIDTH=200 man --warnings xorfs >manual 2>warnings
for command in "${commands[@]}"; do
    # shellcheck disable=SC2086 # some commands are two words
    exits 0 xorfs $command --help
    said "Usage: xorfs $command"
    grep -qE "^ +$command " manual || fail "the man page lacks $command"
done
for page in fsck.xorfs xorfs.conf xorsched; do man --warnings "$page" 2>>warnings >/dev/null; done
equal "$(cat warnings)" "" "what man complains of"

completions() {
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    _xorfs_complete "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
    echo "${COMPREPLY[*]}"
}
# shellcheck source=tools/package/completion.sh
. /usr/local/share/bash-completion/completions/xorfs
equal "$(completions xorfs re)" "rebuild restripe"
equal "$(completions xorfs status --p)" --prometheus
equal "$(completions xorfs init x --code g)" gz
equal "$(completions xorsched s)" schedule

sed 's|"codec/xorcodec.h"|<xorcodec.h>|' "$SOURCE/tests/example/codec.c" >example.c
read -ra flags < <(pkg-config --cflags --libs xorcodec)
cc -o example example.c "${flags[@]}"
exits 0 ./example

cp /usr/local/share/doc/xorfs/mount.conf.example mount.conf
exits 0 xorfs init mount.conf

exits 0 make -C elsewhere uninstall
equal "$(installed)" "$before" "what is left in /usr/local"
