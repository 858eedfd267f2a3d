#!/usr/bin/env bash
# /usr/include and 1 GiB in a 4+2 pool: two disks go during the copy, and two more after each rebuild.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

# EVERY_PAIR=1 goes through all 15 pairs instead of three.
pairs=("d1 d4" "d3 d6")
if [[ -n ${EVERY_PAIR:-} ]]; then
    mapfile -t pairs < <(for a in 1 2 3 4 5; do seq -f "d$a d%g" $((a + 1)) 6; done)
fi

# A read-only mount has no cache to answer from, and repairs nothing on the way.
compare() {
    mount_pool -o ro
    same_tree /usr/include mnt/include
    t cmp large mnt/large
    equal "$(t stat -c '%a %u %g %y' mnt/large)" "$(stat -c '%a %u %g %y' large)" "large's attributes"
    unmount_pool
}

has_begun() {
    (($(t stat -c %s mnt/large 2>/dev/null || echo 0) > 200 << 20))
}

need_root # to keep the owners of /usr/include
random_file large $((1 << 30))
chown 123:456 large
new_pool 4 2
mount_pool
t cp -a /usr/include mnt/ &
tree_copy=$!
t cp -a large mnt/ &
large_copy=$!
within 100 has_begun
rm -rf d2 d5
wait "$tree_copy"
wait "$large_copy"
unmount_pool
compare
exits 0 xorfs rebuild mount.conf

mounted=false
for pair in "${pairs[@]}"; do
    if $mounted; then mount_pool; fi
    # shellcheck disable=SC2086 # two names
    rm -rf $pair
    equal "$(status_of '[.state, .tolerance]')" '["degraded",0]'
    if $mounted; then
        t cmp large mnt/large
    else
        compare
    fi
    exits 0 xorfs rebuild mount.conf
    equal "$(status_of '[.state, .tolerance]')" '["healthy",2]'
    if $mounted; then
        unmount_pool
        mounted=false
    else
        mounted=true
    fi
done
rm -rf d2 d5
compare
