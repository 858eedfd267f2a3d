#!/usr/bin/env bash
# A bad config or argument gets a cause and a remedy, and no disk is touched.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

snapshot() {
    find . -mindepth 1 ! -name output ! -name bad.conf -printf '%p %s %T@ %C@\n' | sort
}

# refused CAUSE REMEDY ARGUMENTS...
refused() {
    exits 16 xorfs "${@:3}"
    said "$1"
    said "$2"
    equal "$(snapshot)" "$before" "after 'xorfs ${*:3}', the folder"
}

bad_config() {
    echo "$1" >bad.conf
    refused "$2" "$3" init bad.conf
    refused "$2" "$3" mount bad.conf mnt
    refused "$2" "$3" rebuild bad.conf
}

new_pool 2 1
mkdir full
echo precious >full/photo
before=$(snapshot)

refused 'Usage' 'COMMAND --help'
refused 'no command "stauts"' 'Did you mean "status"' stauts mount.conf
refused 'no option --jsno' 'Usage: xorfs status' status mount.conf --jsno
refused 'too few' 'Usage: xorfs mount' mount mount.conf
refused 'too many' 'Usage: xorfs rebuild' rebuild mount.conf d1
refused 'cannot read .*absent.conf' 'Check the path' status absent.conf
refused 'neither an xorfs disk' "Name the pool's config" fsck full
refused 'not an xorfs mount point' 'findmnt' unmount mnt
refused 'mount options' 'usual ones' mount mount.conf mnt -o turbo
refused 'cannot mount on' 'Name a directory' mount mount.conf no/such/place
refused 'cannot mount on' 'Name a directory' mount mount.conf full/photo
refused 'inside the other' 'apart from the disks' mount mount.conf .
refused 'inside the other' 'apart from the disks' mount mount.conf d1/shards

refused 'at least two' 'List more' init new.conf a
refused 'cannot be "two"' 'whole number from 1 to 31' init new.conf --data two a b c
refused 'cannot be "0"' 'from 1 to 8' init new.conf --parity 0 a b c
refused 'cannot be "9"' 'from 1 to 8' init new.conf --parity 9 x{1..12}
refused 'needs a value' 'Write --data K' init new.conf a b --data
refused 'need 6 disks, but 3' 'List more' init new.conf --data 4 --parity 2 a b c
refused 'more than 32' 'Use fewer' init new.conf --data 30 --parity 3 x{1..33}
refused 'at most 64' 'List fewer' init new.conf x{1..65}
refused 'no code "raid5"' 'cauchy' init new.conf --code raid5 a b c
refused 'rdp' '2' init new.conf --code rdp --parity 3 a b c d e
refused 'listed twice' 'once' init new.conf a b ./a/
refused 'lies inside' 'separate directory' init new.conf a b a/c
refused 'has files in it' 'empty directory' init new.conf a b full
refused 'Not a directory' 'directory that it can use' init new.conf a b full/photo
refused 'existing pool' 'another directory' init new.conf a b d2
refused 'existing pool' 'another directory' init mount.conf
refused 'lists other disks' 'another name' init mount.conf a b c
refused 'cannot write' 'folder that you can write' init nowhere/new.conf a b c

bad_config '{"disks": ["d1", "d2", "d3"], "partiy": 1}' 'unknown key "partiy"' 'mean "parity"'
bad_config $'{"disks": ["d1",\n"d2" "d3"]}' 'bad.conf, line 2' 'Correct it'
bad_config '{"data": 2}' 'no "disks"' 'The least is'
bad_config '{"disks": ["d1", "d2", "d1/"]}' 'listed twice' 'once'
bad_config '{"disks": ["d1", "d2", "d3"], "data": 1.5}' '"data" must be' 'Correct it'

ln -s d1 alias
before=$(snapshot)
bad_config '{"disks": ["d1", "d2", "alias"]}' 'listed twice' 'once'
