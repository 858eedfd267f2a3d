#!/usr/bin/env bash
# Runs fuzz targets from their seeds. An input that fails is left beside its target.
# Usage: run.sh 'LIBFUZZER OPTIONS' TARGET...
set -euo pipefail

read -ra options <<<"$1"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

for target in "${@:2}"; do
    name=${target##*/} start=$SECONDS
    cp -r "$(dirname "$0")/seeds/$name" "$scratch/$name"
    if ! "$target" "${options[@]}" -timeout=60 -artifact_prefix="$target-" "$scratch/$name" \
        >"$scratch/log" 2>&1; then
        tail -n 60 "$scratch/log"
        echo "FAILED  fuzz $name"
        exit 1
    fi
    printf '%-8s%-36s%4d s  %s\n' ok "fuzz $name" $((SECONDS - start)) \
        "$(sed -nE 's/^#([0-9]+)\s+DONE +cov: ([0-9]+).*/\1 inputs, \2 edges/p' "$scratch/log")"
done
