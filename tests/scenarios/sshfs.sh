#!/usr/bin/env bash
# One disk is on SSHFS, served on loopback. Its server dies under load, and comes back.
# shellcheck source=tests/support/scenario.sh
. "$(dirname "$0")/../support/scenario.sh"

need_fuse
[[ -x /usr/lib/openssh/sftp-server ]] || skip "needs openssh-sftp-server"
for tool in sshfs socat; do command -v "$tool" >/dev/null || skip "needs $tool"; done

# It takes a single connection and becomes the SFTP server, so one id covers all of it.
start_server() {
    socat -d -d "TCP4-LISTEN:${port:-0},bind=127.0.0.1,reuseaddr" \
        EXEC:/usr/lib/openssh/sftp-server,nofork 2>socat.log &
    server=$!
    within 10 grep -q listening socat.log
    port=$(sed -nE 's/.*listening on .*:([0-9]+)$/\1/p' socat.log)
}

mkdir remote nas mnt
start_server
# shellcheck disable=SC2016 # expanded at the end
at_exit 'kill -9 "$server"'
t sshfs -o "directport=$port,reconnect" "127.0.0.1:$SCRATCH/remote" nas
exits 0 xorfs init mount.conf --data 2 --parity 1 d1 d2 nas/d3
mount_pool
seed=0
for name in before during after; do random_file "$name" $((12 << 20)) $((++seed)); done
t cp before mnt/
t cp before mnt/doomed
t sync mnt
exits 0 xorfs status mnt

{
    head -c $((6 << 20)) during
    kill -9 "$server"
    tail -c +$(((6 << 20) + 1)) during
} | t dd of=mnt/during bs=1M conv=fsync status=none
t rm mnt/doomed
exits 1 xorfs status mnt
t cmp before mnt/before

start_server
within 60 status_is .state healthy
t cp after mnt/
unmount_pool
exits 0 xorfs fsck mount.conf

rm -rf d1
mount_pool -o ro
for name in before during after; do t cmp "$name" "mnt/$name"; done
[[ ! -e mnt/doomed ]] || fail "a deleted file is back"
