#!/usr/bin/env bash
# Runs the shell blocks of the README and of the operations page, as they are written.
# shellcheck source=tests/support/system.sh
. "$(dirname "$0")/../support/system.sh"

# A one-line HTML comment in a page is a step of the scenario, and "# exits with N" a command's code.
script_of() {
    awk '/^```sh$/ { inside = 1; next }
         /^```/    { inside = 0 }
         inside && match($0, / +# exits with [0-9]+/) {
             code = substr($0, RSTART, RLENGTH); sub(/.* /, "", code)
             print "code=0; " substr($0, 1, RSTART) "|| code=$?; test $code = " code; next }
         inside    { print }
         /^<!-- .* -->$/ { print substr($0, 6, length($0) - 9) }' "$SOURCE/$1"
}

run_page() {
    script_of "$1" >page.sh
    (($(grep -c xorfs page.sh) >= $2)) || fail "too few commands were found in $1"
    LIMIT=300 exits 0 t bash -exo pipefail page.sh
}

[[ -x /usr/lib/openssh/sftp-server ]] || skip "needs openssh-sftp-server"
for tool in sshfs systemctl; do command -v "$tool" >/dev/null || skip "needs $tool"; done
[[ $SOURCE$SCRATCH != *"/mnt/"* && $SOURCE$SCRATCH != *"/srv/"* ]] || skip "/mnt or /srv is in use"
exits 0 make -C "$SOURCE" install BUILD="$(realpath --relative-to="$SOURCE" "$XORFS_BUILD")"

export HOME=$SCRATCH
mkdir photos
random_file photos/a.jpg 5000000
cp -a "$SOURCE/docs" photos/
run_page README.md 5

mount -t tmpfs mnt /mnt
mount -t tmpfs srv /srv
for drive in /mnt/{a..g}; do mount -t tmpfs --mkdir drive "$drive"; done
at_exit "xorfs unmount /srv/pool 2>/dev/null; fusermount3 -uqz /mnt/nas"
mkdir -p /srv/share /var/lib/prometheus/node-exporter
# "nas" is this machine, and no network is involved.
printf '#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n' >/usr/local/bin/ssh
chmod +x /usr/local/bin/ssh
run_page docs/operations.md 20
same_tree photos /srv/rescued/photos
grep -q '^xorfs_tolerance{.*} 2$' /var/lib/prometheus/node-exporter/xorfs.prom
exits 0 xorfs fsck /etc/xorfs.conf
