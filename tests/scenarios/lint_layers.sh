#!/usr/bin/env bash
# tools/layers.sh passes a tiny tree that keeps to its layers, and names each kind of breach.
# shellcheck source=tests/support/scenario.sh
source "$(dirname "$0")/../support/scenario.sh"

mkdir -p clean/{tools/xorfs,fs/{high,low,base},codec/jit,tests}
cd clean
echo 'int high(void);' >fs/high/high.h
echo 'int low(void);' >fs/low/low.h
touch fs/low/internal.h
printf '#include "fs/low/low.h"\nint high_count;\nint high(void) { return low(); }\n' >fs/high/high.c
printf '#include <stdio.h>\n#include "fs/low/internal.h"\nint low(void) { return 0; }\n' >fs/low/low.c
printf '#include "fs/high/high.h"\nint main(void) { return high(); }\n' | tee tests/test.c >tools/xorfs/main.c
echo 'pthread_mutex_t allowed;' | tee fs/base/{lock,clock}.h >codec/jit/cache.h
cd ..

# lint_with FILE TEXT: checks a copy of the clean tree in which FILE ends with TEXT.
lint_with() (
    cd "$(mktemp -d tree.XXX)"
    cp -r ../clean/. .
    mkdir -p "${1%/*}"
    echo "$2" >>"$1"
    mapfile -t files < <(find . -type f -printf '%P\n')
    for file in "${files[@]}"; do
        mkdir -p "obj/${file%/*}"
        [[ $file != *.c ]] || cc -I. -c -o "obj/${file%.c}.o" "$file"
    done
    "$SOURCE/tools/layers.sh" 'tools fs/high fs/low fs/base codec' obj "${files[@]}"
)

# rejects FILE TEXT MESSAGE: that breach is reported, and no other.
rejects() {
    exits 1 lint_with "$1" "$2"
    equal "$(grep -v '^The layers' output)" "$3" "the report"
}

exits 0 lint_with fs/low/low.c ''
equal "$(cat output)" ''

for include in '"fs/high/high.h"' '<fs/high/high.h>' '"../high/high.h" /* "why" */'; do
    rejects fs/low/low.h "#include $include" 'fs/low/low.h:2: includes fs/high/high.h, from a layer above'
done
rejects codec/jit/cache.h '#include "fs/low/low.h"' \
    'codec/jit/cache.h:2: includes fs/low/low.h, from a layer above'
rejects fs/low/low.c 'int high(void); int up(void) { return high(); }' \
    'fs/low/low.c: uses high of fs/high/high.c, from a layer above'
rejects fs/low/low.c 'extern int high_count; int up(void) { return high_count; }' \
    'fs/low/low.c: uses high_count of fs/high/high.c, from a layer above'

rejects fs/lower/new.h '' 'fs/lower/new.h: the folder fs/lower is in no layer'

rejects fs/high/high.h '#include "fs/low/internal.h"' \
    'fs/high/high.h:2: includes fs/low/internal.h, which is private to its folder'
rejects tests/test.c '#include "fs/low/internal.h"' \
    'tests/test.c:3: includes fs/low/internal.h, which is private to its folder'

rejects fs/low/new.h 'pthread_mutex_t mutex;' \
    'fs/low/new.h:1: uses pthread_mutex_t, in place of fs/base/lock.h'
rejects tools/xorfs/new.h '#define LOCK pthread_mutex_lock' \
    'tools/xorfs/new.h:1: uses pthread_mutex_lock, in place of fs/base/lock.h'

# Without objects the symbols cannot be checked, which must not pass for a clean tree.
cd clean
mkdir obj
exits 1 "$SOURCE/tools/layers.sh" 'fs/low' obj fs/low/low.c
said 'fs/low/low.o'
