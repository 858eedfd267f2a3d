#!/usr/bin/env bash
# Repair when little is left: a full pool, an old catalog, another history, a lost catalog page.

# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"
need_mounts

disk_with_shard() {
    local shard=(d?/shards/1-*."$1")
    echo "${shard[0]%%/*}"
}

put() {
    t dd if="$1" of="$2" bs=1M conv=fsync status=none
}

two_copies_of_a_sick_disk() {
    local sick
    filled_pool 2 1
    sick=$(disk_with_shard 0)
    rm -r "$(disk_with_shard 1)"
    cp -a "$sick" backup
    flip_byte "$sick"/shards/1-*.0 13000
    cp -a "$sick" image
    set_config disks '.disks + ["image", "backup"]'
    exits 0 xorfs rebuild mount.conf
    set_config disks '.disks - ["image", "backup"]'
    is_whole
}

# full_pool [crammed]: when crammed, other files leave one drive no space for a second shard.
full_pool() {
    local i shard
    for i in 1 2 3; do memory_drive "v$i" 16m; done
    exits 0 xorfs init mount.conf --data 2 --parity 1 v1/d v2/d v3/d
    mkdir mnt
    mount_pool
    random_file file 1000000
    for ((i = 0; i < 40; i++)); do put file "mnt/$i" 2>/dev/null || break; done
    ((i < 40)) || fail "the pool did not fill"
    unmount_pool
    [[ ! ${1:-} ]] || fallocate -l $(($(df -B1 --output=avail v2 | tail -n 1) - 2200000)) v2/other
    for shard in $(find v2/d/shards -type f -size +200k | head -n 8); do flip_byte "$shard" 5000; done
    exits 1 xorfs fsck mount.conf --json
    equal "$(reported '[.errors_found, .errors_repaired]')" '[8,8]'
    is_whole
}

old_catalog() {
    local shard
    new_pool 2 2
    random_file file 1000000
    mount_pool
    put file mnt/old
    cp -a d4 copy
    put file mnt/new
    unmount_pool
    rm -r d4 d[23]/catalog.*
    mv copy d4
    mv d1 away
    mkdir d1
    touch d1/not-mounted
    for shard in d[23]/shards/1-*; do flip_byte "$shard" 2000; done
    stat -c %s d[23]/shards/1-* >sizes
    exits 4 xorfs rebuild mount.conf
    exits 4 xorfs fsck mount.conf
    equal "$(stat -c %s d[23]/shards/1-*)" "$(<sizes)" "the sizes of the shards"
    rm -r d1
    mv away d1
    exits 0 xorfs rebuild mount.conf --keep d1
    exits 0 xorfs extract mount.conf / out
    cmp file out/new
}

# Each half of a mirror is used alone, and d2 frees a file that d1 still has.
other_history() {
    local name
    new_pool 1 1
    random_file file 2000000
    mount_pool
    for name in a b c; do put file "mnt/$name"; done
    unmount_pool
    mv d2 second
    exits 0 xorfs rebuild mount.conf
    mount_pool
    touch mnt/first
    unmount_pool
    mv d1 first
    rm -r d2
    mv second d2
    exits 0 xorfs rebuild mount.conf
    mount_pool
    rm mnt/b
    unmount_pool
    rm -r d1
    mv first d1
    # Punch out the freed file, in case d2's own history has not yet done so.
    fallocate -p -o 2200000 -l 1000000 d2/shards/1-*
    exits 0 xorfs rebuild mount.conf --keep d1
    equal "$(status_of '[.state, .tolerance, .writable]')" '["healthy",1,true]'
    mount_without d1
    cmp file mnt/b
    equal "$(status_of .writable mnt)" false
}

lost_page() {
    local page rows name readable=0
    new_pool 1 1
    mount_pool
    mkdir mnt/folder
    for name in {1..300}; do echo "$name" >"mnt/folder/$name"; done
    unmount_pool
    rm -r d2
    read -r page rows < <(sqlite3 -readonly -separator ' ' d1/catalog.db "SELECT pageno, ncell
        FROM dbstat WHERE name = 'inode' AND pagetype = 'leaf' ORDER BY path LIMIT 1")
    dd if=/dev/zero of=d1/catalog.db bs=4k seek=$((page - 1)) count=1 conv=notrunc status=none
    exits 4 xorfs rebuild mount.conf --json
    equal "$(reported '.lost_files | length')" "$rows" "the count of lost files"
    rm -r d1

    # The page held the root, the folder, and the first of the files.
    mount_pool -o ro
    equal "$(t ls -f mnt/folder | wc -l)" 302 "the count of names"
    for name in {1..300}; do
        if [[ -f mnt/folder/$name ]]; then readable=$((readable + 1)); fi
    done
    equal "$readable" $((302 - rows)) "the count of files that can be read"
    exits 4 xorfs extract mnt / out
    equal "$(sort -n out/folder/*)" "$(seq 300)"
}

# An append behind the cut would leave a hole in a shard that looks whole.
shard_cut_while_it_grows() {
    new_pool 2 1
    random_file file 1000000
    mount_pool
    put file mnt/a
    cp -a d1/shards copy
    put file mnt/b
    cp -a copy/. d1/shards/
    put file mnt/c
    equal "$(status_of '[.state, .tolerance]')" '["degraded",0]'
    exits 0 xorfs rebuild mnt
    is_whole
}

all_disks_away() {
    filled_pool 2 1
    mount_pool
    mkdir away
    mv d? away/
    exits 4 xorfs status mnt --json
    equal "$(reported '[.state, .tolerance, .writable, .lost_files, ([.disks[].state] | unique)]')" \
        '["damaged",0,false,[],["missing"]]'
    mv away/* .
    within 20 status_is '[.state, .tolerance, .writable, .notes]' '["healthy",1,true,[]]'
}

part two_copies_of_a_sick_disk
part full_pool
part full_pool crammed
part old_catalog
part other_history
part lost_page
part shard_cut_while_it_grows
part all_disks_away
