#!/usr/bin/env bash
# Each way to name a pool, mounted or not, with the JSON and exit codes that scripts use.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

exits 0 xorfs init three.conf a b c
said 'same device'
equal "$(jq -c '[.data, .parity, .code, .disks]' three.conf)" '[2,1,"cauchy",["a","b","c"]]'
printf '{"disks": ["d1", "d2", "d3", "d4", "d5", "d6"]} // by hand\n' >mount.conf
exits 0 xorfs init mount.conf
grep -q 'by hand' mount.conf

check_jobs() {
    exits 0 xorfs status "$1" --json
    equal "$(reported '[.version, .state, .tolerance, .code.name, .code.data, .code.parity, .lost_files]')" \
        '[1,"healthy",2,"cauchy",4,2,[]]'
    equal "$(reported '.disks[1] | [.path, .state, .used > 0, .free > 0, .errors]')" \
        "[\"$SCRATCH/d2\",\"online\",true,true,{\"read\":0,\"write\":0,\"checksum\":0}]"
    rm d3/shards/*
    exits 1 xorfs status "$1"
    said 'xorfs rebuild'
    exits 4 xorfs fsck "$1" -n
    exits 1 xorfs fsck "$1" --json
    equal "$(reported '[.bytes_read > 1e6, .bytes_written > 2e5, .lost_files]')" '[true,true,[]]'
    exits 0 xorfs fsck "$1"
    rm -r d4
    equal "$(status_of '.disks[3].state' "$1")" missing
    exits 0 xorfs rebuild "$1" --json
    equal "$(reported '[.bytes_read > 1e6, .bytes_written > 2e5, .lost_files]')" '[true,true,[]]'
}

mount_pool
random_file mnt/file $((1 << 20))
for pool in mount.conf d6 mnt mnt/; do check_jobs "$pool"; done
mkdir other
exits 8 xorfs mount mount.conf other
said 'already mounted at'
exits 8 xorfs mount three.conf mnt
exec 9<mnt/file
exits 8 xorfs unmount mnt
said 'in use'
exec 9<&-
unmount_pool
for pool in mount.conf d6; do check_jobs "$pool"; done

# The config is lost, and the folder has moved.
mkdir moved
mv d? moved/
exits 0 xorfs mount moved/d3 mnt
random_file expected $((1 << 20))
t cmp expected mnt/file
t fusermount3 -u mnt
exits 0 xorfs status moved/d1

printf '{"disks": ["a", "b", "c"], "parity": 2}' >three.conf
exits 0 xorfs status three.conf
said 'restripe'
