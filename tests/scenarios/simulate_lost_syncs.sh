#!/usr/bin/env bash
# The simulator notices each kind of sync when that does nothing, and its report replays the loss.
set -eu

# Shards (whose names have a dash), their folder, the log, the database, and files before a rename.
for name in - shards catalog.log catalog.db .new; do
    if report=$("$XORFS_BUILD/simulate" power --scenarios 40 --ignore-sync "$name"); then
        echo "a lost sync of $name went unnoticed"
        exit 1
    fi
    read -ra replay < <(sed -n 's/^replay: simulate //p' <<<"$report")
    if again=$("$XORFS_BUILD/simulate" "${replay[@]}" --ignore-sync "$name"); then
        echo "the replay of a lost sync of $name passed"
        exit 1
    fi
    [[ $(grep ^FAILED <<<"$again") == "$(grep ^FAILED <<<"$report")" ]]
    "$XORFS_BUILD/simulate" "${replay[@]}" >/dev/null
    echo "$name: $(grep ^FAILED <<<"$report")"
done
