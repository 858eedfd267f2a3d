#!/usr/bin/env bash
# What an administrator is told: status on a terminal and off it, metrics, and events.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

odd=$'d "3"\\\n\e[31m'
exits 0 xorfs init mount.conf d1 d2 "$odd"
cat >'notify; me' <<'END'
#!/bin/sh
printf '%s|%s|%s\n' "$1" "$2" "$3" >>"${3%/*}/events"
END
chmod +x 'notify; me'
jq '.on_event = "notify; me"' mount.conf >edited
mv edited mount.conf
mkdir mnt
mount_pool
random_file mnt/$'new\nline\xff' 1000000
t sync mnt

exits 0 xorfs status mnt
said 'online +\[[#.]{12}\] +[0-9]+%'
! grep -q $'\e' output || fail "there is an escape code off a terminal"
if command -v script >/dev/null; then
    TERM=xterm NO_COLOR='' t script -qec "$XORFS status mnt" /dev/null >output
    said $'\e\\[1;32mhealthy'
    ! grep -qF $'\e[31m' output || fail "a disk's name steers the terminal"
else
    skip_check "status on a terminal: needs script(1)"
fi

got_event() {
    grep -qE "^$1\\|.*$2.*\\|$SCRATCH/mount.conf\$" events 2>/dev/null
}

rm -r d2
within 5 got_event disk-lost "$SCRATCH/d2"
exits 1 xorfs status mnt --prometheus
said '^xorfs_state\{pool="[0-9a-f]{32}",state="degraded"\} 1$'
said '^xorfs_tolerance\{.*\} 0$'
said "^xorfs_disk_slow\\{.*,disk=\"$SCRATCH/d1\"\\} 0\$"
said "^xorfs_disk_state\\{.*,disk=\"$SCRATCH/d2\",state=\"missing\"\\} 1\$"
grep -qF 'd \"3\"\\\\x0a\\x1b[31m",kind="read"} 0' output
sample='^xorfs_[a-z_]+\{([a-z]+="([^"\\]|\\["\\n])*",?)+\} [0-9]+(\.[0-9]+)?$'
equal "$(grep -cvE "^# (HELP|TYPE) xorfs_|$sample" output)" 0 "the number of malformed lines"

# The kernel's cached pages are dropped a moment after the event. Until then no read gets through.
reading_brings_it_back() {
    t cat mnt/* >/dev/null && got_event disk-back "$SCRATCH/d2"
}
within 10 reading_brings_it_back
within 10 got_event repaired 'restored [0-9]+ shards'
unmount_pool

mv d1 away
for shard in d2/shards/*; do flip_byte "$shard" 5000; done
for shard in "$odd"/shards/*; do flip_byte "$shard" 5000; done
mount_pool
within 5 got_event disk-lost "$SCRATCH/d1"
exits 1 t cat mnt/*
within 10 got_event data-lost 'lost data'
exits 4 xorfs status mnt
said '/new\\x0aline\\xff'
equal "$(status_of .lost_files)" '["/new\nline\\xff"]'
