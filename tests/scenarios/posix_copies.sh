#!/usr/bin/env bash
# rsync, cp and tar keep everything, and what they kept lasts through a loss and a rebuild.
# shellcheck source=tests/support/posix.sh
. "$(dirname "$0")/../support/posix.sh"

need_plain_xattrs
need_commands rsync

make_tree() {
    mkdir -p tree/shared/below
    setfacl -m u:60001:rwx,d:g:60002:rx tree/shared
    random_file tree/shared/file 300000
    ln tree/shared/file tree/link
    ln -s $'no\nwhere' tree/symlink
    mkfifo tree/fifo
    if ((EUID == 0)); then mknod tree/device c 250 70000; else skip_check "devices: needs root"; fi
    setfattr -n user.DOSATTRIB -v 0x00ff00fe tree/link tree/shared
    setfattr -n user.empty tree/link
    chmod g+s,+t tree/shared/below
    truncate -s 1G tree/sparse
    echo end >>tree/sparse
    for name in $'new\nline' $'\e[31mred' $'not\xff\xfeUTF-8' "\"'\\ " "$(printf 'x%.0s' {1..255})"; do
        echo "$name" >"tree/$name"
    done
    # rsync leaves a time alone if the copy's is within the same second, as that of a new copy can be.
    find tree -exec touch -h -d '2020-05-06 07:08:09.246813579' {} +
    touch -d '1960-01-02 03:04:05.123456789' tree/fifo
    touch -d '2100-01-02 03:04:05.987654321' tree/link
}

# rsync compares ACLs, attributes and links, and `find` the times to the nanosecond.
expect_copy() {
    exits 0 t rsync -aHAXin --delete tree/ "$1"
    [[ ! -s output ]] || fail "a second rsync to $1 printed: $(cat output)"
    diff -a <(describe_tree tree) <(describe_tree "$1") || fail "attributes in $1 differ"
    t cmp tree/link "$1/link"
    equal "$(t tail -c 4 "$1/sparse")" end
    (($(t stat -c %b "$1/sparse") < 200)) || fail "$1/sparse is no longer sparse"
}

expect_copies() {
    for copy in rsync cp tar inside; do expect_copy mnt/$copy; done
}

# A file that is still open, whose data is only in the kernel, and that looks sparse.
copy_dirty_file() {
    t truncate -s 8M mnt/dirty plain
    t touch -d @1000 mnt/dirty
    mkfifo feed
    t dd if=feed of=mnt/dirty bs=64K seek=16 conv=notrunc status=none &
    exec 3>feed
    random_file chunk 4096
    cat chunk >&3
    dd if=chunk of=plain bs=64K seek=16 conv=notrunc status=none
    within 20 is_written
    "$@"
    exec 3>&-
    wait $!
    cmp plain dirty
    t rm mnt/dirty dirty feed plain
}

is_written() {
    [[ $(t stat -c %Y mnt/dirty) != 1000 ]]
}

through_tar() {
    t tar -C mnt -cS dirty | tar -x
}

make_tree
new_pool 4 2
mount_pool
t rsync -aHAXS tree/ mnt/rsync
t cp -a tree mnt/cp
t mkdir mnt/tar
t tar -C tree -cS --format=posix --xattrs --acls . | t tar -C mnt/tar -xp --xattrs --acls --warning=no-timestamp
t cp -a mnt/cp mnt/inside
expect_copies
copy_dirty_file through_tar
copy_dirty_file t cp mnt/dirty dirty

# A copy within the pool takes no space, and stays whole when its source goes.
random_file mnt/large $((32 << 20))
t sync mnt/large
before=$(raw_bytes d?)
t xfs_io -f -c "copy_range -l 32m mnt/large" mnt/shared # cp does this from coreutils 9 on
t sync mnt/shared
(($(raw_bytes d?) < before + (4 << 20))) || fail "the copy was not shared"
t rm mnt/large

remount_degraded
expect_copies
t rsync -aHAXS tree/ mnt/degraded
unmount_pool
sed -i 's/"auto_replace": false/"auto_replace": true/' mount.conf
exits 0 xorfs rebuild mount.conf
rm -r d1 d3
mount_pool -o ro
expect_copies
expect_copy mnt/degraded
t cmp mnt/shared <("$XORFS_BUILD/helpers/noise" $((32 << 20)) 1)
