#!/usr/bin/env bash
# Checks that the source keeps to its layers. Prints each breach, and fails if there is one:
#   - an include or a symbol that a file takes from a layer above its own
#   - a file in a folder that is in no layer
#   - an include of another folder's internal.h, but by tests/support/FOLDER_access.c
#   - a pthread mutex in the filesystem that is not a `struct lock`, and so escapes the lock order
# Usage, from the top of the tree: layers.sh 'TOP ... BOTTOM' OBJECTS FILE...
# A layer includes its subfolders, and tests/ lies above all layers. Each FILE.c outside tests/ must
# have been compiled to OBJECTS/FILE.o.
set -euo pipefail

read -ra layers <<<"tests $1"
objects=$2
shift 2
files=("$@")

# Sets `layer` to the index of the path's layer, where 0 is the top. Fails if it has none.
find_layer() {
    for layer in "${!layers[@]}"; do
        [[ $1 != "${layers[layer]}"/* ]] || return 0
    done
    return 1
}

# is_above PATH OTHER. A folder in no layer is above nothing: check_folders reports it.
is_above() {
    local layer first
    find_layer "$1" && first=$layer && find_layer "$2" && ((first < layer))
}

check_folders() {
    local file layer
    for file in "${files[@]}"; do
        find_layer "$file" || echo "$file: the folder ${file%/*} is in no layer"
    done
}

check_includes() {
    local file line header layer folder
    while IFS=: read -r file line header; do
        if [[ -f ${file%/*}/$header ]]; then header=${file%/*}/$header; fi
        [[ -f $header ]] || continue # a system header
        if [[ $header == *./* ]]; then header=$(realpath -s --relative-to=. "$header"); fi
        if ! find_layer "$header"; then
            echo "$file:$line: includes $header, which is in no layer"
        elif is_above "$header" "$file"; then
            echo "$file:$line: includes $header, from a layer above"
        fi
        folder=${header%/*}
        if [[ $header == */internal.h && $folder != "${file%/*}" &&
            $file != "tests/support/${folder##*/}_access.c" ]]; then
            echo "$file:$line: includes $header, which is private to its folder"
        fi
    done < <(grep -HnE '^\s*#\s*include\s*["<]' "${files[@]}" | sed -E 's/:[^:"<]*["<]([^">]+).*/:\1/')
}

# Catches what the includes do not show, such as a function that a lower layer's header declares.
check_symbols() {
    local file symbol type listing compiled=()
    local -A defined_in=()
    for file in "${files[@]}"; do
        [[ $file != *.c || $file == tests/* ]] || compiled+=("${file%.c}.o")
    done
    listing=$(cd "$objects" && nm --print-file-name --portability --extern-only "${compiled[@]}")
    while read -r file symbol type _; do
        [[ $type == [Uvw] ]] || defined_in[$symbol]=${file%.o:}.c
    done <<<"$listing"
    while read -r file symbol type _; do
        if [[ $type == [Uvw] ]] && is_above "${defined_in[$symbol]:-}" "$file"; then
            echo "${file%.o:}.c: uses $symbol of ${defined_in[$symbol]}, from a layer above"
        fi
    done <<<"$listing"
}

# The codec is a library of its own, and cannot use fs/base/lock.h.
check_mutexes() {
    local file line name
    while IFS=: read -r file line name; do
        case $file in
        fs/base/lock.h | fs/base/clock.[ch]) ;;
        fs/* | tools/xorfs/*) echo "$file:$line: uses $name, in place of fs/base/lock.h" ;;
        esac
    done < <(grep -HnoiE '\bpthread_\w*mutex\w*' "${files[@]}")
}

breaches=$(
    set -e
    check_folders
    check_includes
    check_symbols
    check_mutexes
)
[[ $breaches ]] || exit 0
echo "$breaches" >&2
echo "The layers, from the top: ${layers[*]}" >&2
exit 1
