#!/usr/bin/env bash
# A file that takes another's name while it is still open has its bytes in the same commit.
# shellcheck source=tests/support/faults.sh
source "$(dirname "$0")/../support/faults.sh"

names=(renamed backed_up exchanged linked truncated mapped patched unnamed)

new_pool 2 1
mount_foreground
for name in "${names[@]}"; do echo old >"mnt/$name"; done
coproc { cd mnt && t "$XORFS_BUILD/helpers/publisher"; }
publisher=$! input=${COPROC[1]}
read -r -t 60 _ <&"${COPROC[0]}"
kill_server
exec {input}>&-
wait "$publisher"
mount_pool
for name in "${names[@]}"; do equal "$(t cat "mnt/$name")" new "the text of $name"; done
equal "$(t stat -c %s mnt/sparse)" $((1 << 20)) "the size that was set over cached writes"

# More renames at once than the server has threads, each of which waits for a write.
replace_often() {
    for _ in {1..3}; do
        exec 3>"mnt/$1.new"
        echo "$1" >&3
        t mv "mnt/$1.new" "mnt/$1"
    done
}
writers=()
for i in {1..40}; do
    t mkdir "mnt/$i"
    replace_often "$i/file" &
    writers+=($!)
done
for writer in "${writers[@]}"; do wait "$writer"; done
for i in {1..40}; do equal "$(<"mnt/$i/file")" "$i/file"; done
