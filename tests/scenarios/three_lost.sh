#!/usr/bin/env bash
# With three of 4+2 deleted, every name is listed, and each file is right or gives EIO.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

mkdir -p tree/deep/er
for i in $(seq 60); do random_file "tree/deep/file $i" $((i * i * 97)) "$i"; done
random_file tree/deep/er/large $((20 << 20))
: >tree/empty
ln -s deep/er/large tree/link
new_pool 4 2
mount_pool
t cp -a tree mnt/
t sync mnt
rm -rf d1 d3 d5
exits 4 xorfs status mnt
exits 1 t touch mnt/new
said 'Read-only file system'
unmount_pool

mount_pool
said 'read-only.*xorfs rebuild'
diff <(describe_tree tree) <(describe_tree mnt/tree)
: >failed
while IFS= read -r name; do
    if t cat "mnt/$name" >copy 2>error; then
        cmp copy "$name"
    else
        grep -q 'Input/output error' error
        cmp -n "$(stat -c %s copy)" copy "$name"
        echo "/$name" >>failed
    fi
done < <(find tree -type f)
(($(wc -l <failed) > 10 && $(wc -l <failed) < 61)) || fail "some files should read, and some not"

expected=$(LC_ALL=C sort failed)
equal "$(status_of '.lost_files[]')" "$expected" "the lost files"
equal "$(status_of '[.state, .tolerance]')" '["damaged",0]'
exits 4 xorfs status mount.conf
said '/tree/deep/er/large'
unmount_pool
for job in rebuild fsck rebuild; do
    exits 4 xorfs "$job" mount.conf --json
    equal "$(reported '.lost_files[]')" "$expected" "what $job could not rebuild"
done

# Deleting what is lost leaves a healthy pool.
mount_pool
t rm -r mnt/tree
unmount_pool
exits 0 xorfs status mount.conf
