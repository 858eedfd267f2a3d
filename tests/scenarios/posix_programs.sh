#!/usr/bin/env bash
# git, SQLite, fio and a compiler work on a healthy pool, and go on from there with two disks gone.
# FULL=1 takes larger files, and builds the whole of xorfs.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

need_commands git sqlite3 fio
if [[ ${FULL:-} ]]; then
    rows=200000 fio_size=128m sources=(Makefile .ci mk codec sched fs tests tools) target=all LIMIT=1800
else
    rows=3000 fio_size=4m sources=(Makefile codec sched) target=build/obj/codec/field.o
fi

git() {
    GIT_CONFIG_GLOBAL=/dev/null t git -c user.name=test -c user.email=test@example.org "$@"
}

# use_git FROM TO
use_git() {
    git clone -q --no-hardlinks "$1" "$2"
    echo "$2" >"$2/note"
    git -C "$2" add note
    git -C "$2" commit -qm "Add a note"
    git -C "$2" gc -q --prune=now
    exits 0 git -C "$2" fsck --full --strict
    equal "$(git -C "$2" status --porcelain)" "" "git's status"
}

build_in() {
    MAKEFLAGS='' t make -s -C "$1" BUILD=build "$target" >/dev/null
    MAKEFLAGS='' t make -s -C "$1" BUILD=build -q "$target" || fail "a second make has work to do"
    [[ $target != all ]] || exits 0 t "$1/build/xorfs" --version
}

sql() {
    t sqlite3 -cmd '.timeout 60000' -cmd 'PRAGMA mmap_size = 268435456' mnt/data.db "$@" | tail -n 1
}

add_rows() {
    for _ in 1 2 3 4 5; do
        sql "INSERT INTO t SELECT randomblob(16), randomblob(300) FROM generate_series(1, $rows / 10)" \
            'UPDATE t SET b = randomblob(200) WHERE rowid % 7 = 0' >/dev/null
    done
}

# Two writers share the log's index through a mapped file.
use_sqlite() {
    add_rows &
    add_rows
    wait $!
    equal "$(sql 'PRAGMA journal_mode')" wal
    equal "$(sql 'PRAGMA integrity_check')" ok
    equal "$(sql 'SELECT count(*) FROM t')" "$1" "the number of rows"
}

# use_fio NAME [OPTIONS...]: four jobs, with cached, direct and mapped writes.
use_fio() {
    exits 0 t fio --directory=mnt --size="$fio_size" --rw=randrw --bsrange=4k-64k --randseed=1 \
        --verify=crc32c --verify_fatal=1 --verify_state_save=0 "${@:2}" \
        --name="$1-cached" --name="$1-synced" --fsync=32 --name="$1-direct" --direct=1 \
        --name="$1-mapped" --ioengine=mmap
}

mkdir origin
(cd "$SOURCE" && cp -r "${sources[@]}" "$SCRATCH/origin")
echo /build >origin/.gitignore
git -C origin init -q
git -C origin add .
git -C origin commit -qm "Add the sources"

new_pool 4 2
mount_pool
use_git origin mnt/first
build_in mnt/first
sql 'PRAGMA journal_mode = WAL' 'CREATE TABLE t(a, b)' 'CREATE INDEX by_a ON t(a)' >/dev/null
use_sqlite "$rows"
use_fio healthy

remount_degraded
exits 0 git -C mnt/first fsck --full --strict
use_git mnt/first mnt/second
build_in mnt/second
use_sqlite $((2 * rows))
use_fio healthy --verify_only
use_fio degraded
remount
use_fio degraded --verify_only
