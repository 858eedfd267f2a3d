#!/usr/bin/env bash
# Each code family on a real mount: lose what it tolerates, read, rebuild, and again.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

mkdir tree
random_file tree/large $((14 << 20))
for i in $(seq 20); do random_file "tree/small$i" $((i * 1111)) "$i"; done

for pool in "reed-solomon 4 3" "blaum-roth 4 2" "liberation 5 2" "liber8tion 4 2" "evenodd 3 2" \
    "rdp 4 2" "star 4 3" "z 4 2" "gz 4 2" "gz 6 2" "gz 8 2" "gz 4 3" "gz 6 3"; do
    read -r code data parity <<<"$pool"
    rm -rf d[0-9]* mount.conf
    new_pool "$data" "$parity" --code "$code"
    tolerance=$parity
    if [[ $code == z ]]; then
        said 'only 1 lost disk.*gz'
        tolerance=1
    fi
    mount_pool
    t cp -a tree mnt/
    equal "$(status_of '[.code.name, .tolerance]')" "[\"$code\",$tolerance]"
    unmount_pool
    for first in 1 $((data + 1)); do
        for ((i = first; i < first + tolerance; i++)); do rm -r "d$i"; done
        mount_pool -o ro
        same_tree tree mnt/tree
        unmount_pool
        exits 0 xorfs rebuild mount.conf
    done
    exits 0 xorfs fsck mount.conf
done

# In the last pool, a full stripe takes 9 MB. A small file and its fsync must not.
mount_pool
before=$(raw_bytes d?/shards)
for i in $(seq 20); do t dd if=tree/small1 of="mnt/note$i" conv=fsync status=none; done
(($(raw_bytes d?/shards) - before < 20 * 9 * 8192 + 100000)) || fail "small commits cost too much"
