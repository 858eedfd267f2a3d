#!/usr/bin/env bash
# xorsched as a user meets it: its outputs, the forms of a matrix file, and its refusals.
set -euo pipefail

xorsched=$XORFS_BUILD/xorsched
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

same() {
    [[ $1 == "$2" ]] || fail "expected $2, got $1"
}

# refused CODE MESSAGE INPUT ARGUMENT...
refused() {
    local code=0
    printf %b "$3" >input
    "$xorsched" "${@:4}" <input >out 2>err || code=$?
    [[ $code == "$1" && ! -s out ]] || fail "xorsched ${*:4} gave $code for $3"
    grep -q -e "$2" err || fail "xorsched ${*:4} said: $(cat err)"
}

# Rebuilds the matrix from a JSON program, without the library.
rows_of() {
    jq -r '.inputs as $n
        | (reduce .ops[] as $op ([range($n) as $i | [range($n) | if . == $i then 1 else 0 end]];
            . + [[.[$op[0]], .[$op[1]]] | transpose | map(add % 2)])) as $values
        | .outputs[] | if . == null then [range($n) | 0] else $values[.] end | join("")'
}

same "$("$xorsched" --version)" "xorsched 0.1.0"
"$xorsched" schedule --help | grep -c Usage >/dev/null

printf '%s\n' 010100 011110 001111 100111 010011 101001 000000 001000 011110 >m.txt
"$xorsched" compare m.txt >table
methods=$(awk 'NR > 3 { print $1 }' table)
same "$(wc -l <<<"$methods")" 16
for method in $methods; do
    "$xorsched" --help | grep -cw -e "$method" >/dev/null || fail "--help lacks $method"
    same "$("$xorsched" schedule m.txt --method "$method" --json --order data | rows_of)" "$(<m.txt)"
done
same "$("$xorsched" schedule - --method optimal --json <m.txt | jq -c '[.xors, .optimal]')" "[9,true]"
same "$("$xorsched" schedule m.txt --method mw --json | jq .optimal)" false
same "$("$xorsched" schedule m.txt --dot | grep -o -e '->' | wc -l)" $((2 * 9 + 8))

# With column c as bit c, each output word spells its row.
"$xorsched" schedule m.txt --c >program.c
cat >>program.c <<'EOF'
#include <stdio.h>
int main(void)
{
    uint64_t x[] = {1, 2, 4, 8, 16, 32}, y[9];
    xor_schedule((const uint64_t *[]){x, x + 1, x + 2, x + 3, x + 4, x + 5},
                 (uint64_t *[]){y, y + 1, y + 2, y + 3, y + 4, y + 5, y + 6, y + 7, y + 8}, 1);
    for (int at = 0; at < 9 * 6; at++)
        printf("%d%s", (int)(y[at / 6] >> at % 6 & 1), at % 6 == 5 ? "\n" : "");
}
EOF
"${CC:-cc}" -Wall -Werror -o program program.c
same "$(./program)" "$(<m.txt)"

for form in '101\r\n011\r\n' '101\r011' ' 1 0\t1 \n\n0 1 1\n\n' '\xef\xbb\xbf101\n011\n\x1a' \
    '1,0,1\n0,1,1,\n,,\n' '"1";"0";"1"\n0; 1; 1\n' '# caf\xe9\n101 # 1\n0\xc2\xa011\n' \
    '\xff\xfe1\x000\x001\x00\n\x000\x001\x001\x00' '\x001\x000\x001\x00\r\x00\n\x000\x001\x001'; do
    same "$(printf %b "$form" | "$xorsched" schedule --json | rows_of)" $'101\n011'
done

refused 16 'line 3: the matrix is ragged' '101\r\n\r\n01\r\n' schedule
refused 16 "line 2: found '2'" '101\n021\n' compare
refused 16 'empty or has several' '1,,0\n,1,0\n' schedule
refused 16 'empty or has several' '1 0; 0 1\n' schedule
refused 16 "found '#'" '#N/A,1\n0,1\n' schedule
refused 16 'not text' '\xff\xfe1\x000' schedule
refused 16 'no rows' '\n' schedule
refused 16 'too large' "$(printf '%016385d' 1)" schedule
refused 16 'too large' "$(printf '1\\n%.0s' {0..16384})" schedule
refused 16 'cannot open' '' schedule absent.txt
refused 16 'cannot read' '' schedule .
refused 16 'choose from naive' 1 schedule --method fastest
refused 16 'choose from matrix' 1 plan
refused 16 'whole number' 1 schedule -L -1
refused 16 'give a number' 1 schedule --seconds nan
refused 16 'needs a value' 1 schedule --seed
refused 16 'no option --fast' 1 schedule --fast
refused 16 'not an option of schedule' 1 schedule --data 4
refused 16 'only one of' 1 schedule --json --c
refused 16 'too many' 1 schedule m.txt m.txt
refused 16 'needs a shape' '' matrix --data 4
refused 16 'cannot serve' '' matrix --data 10 --parity 4 -w 3
refused 16 'cannot serve' '' matrix --code rdp --data 4 --parity 3
refused 16 'for --code cauchy' '' matrix --code rdp --data 4 --parity 2 --matrix good
refused 16 'too many matrices' '' matrix --data 10 --parity 6 -w 8 --matrix optimal
refused 16 'at most 2' '' matrix --data 4 --parity 2 --lost 0,1,2
refused 16 'at most 1' '' matrix --code z --data 4 --parity 2 --lost 0,1
refused 16 'count from 0 to 5' '' matrix --data 4 --parity 2 --lost 6
refused 16 'such as 0,2' '' matrix --data 4 --parity 2 --lost 1,

"$xorsched" matrix --data 10 --parity 6 -w 8 --matrix original >large.txt
same "$(tr -cd 1 <large.txt | wc -c)" 1968
refused 16 'too large for optimal' '' schedule large.txt --method optimal
refused 8 'more --seconds' '' schedule large.txt --method mw2 --seconds 0.01
code=0
"$xorsched" schedule m.txt >/dev/full 2>err || code=$?
same $code 8

for code in cauchy reed-solomon blaum-roth liberation liber8tion evenodd rdp star z gz; do
    parity=2
    [[ $code != star ]] || parity=3
    "$xorsched" matrix --code $code --data 3 --parity $parity --lost 1 >decoding.txt
    same "$("$xorsched" schedule decoding.txt --method quick --json | rows_of)" "$(<decoding.txt)"
done
# Equation 2 of Huang, Li and Chen, transposed.
same "$("$xorsched" matrix --code evenodd --data 3 --parity 2 --lost 1,2 | xargs)" \
    "011110 111001 110110 101101"

"$xorsched" matrix --data 10 --parity 4 --seconds 0.3 | "$xorsched" schedule --seconds 0.2 --json |
    jq -e '.inputs == 40 and .xors <= 130' >/dev/null
