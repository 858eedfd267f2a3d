#!/usr/bin/env bash
# Draws the headline table of docs/performance.md: chart.sh <docs/performance.md >docs/performance.svg
set -euo pipefail

awk -F ' *[|] *' '
/^## / { wanted = $0 == "## Against the targets" }
wanted && $4 ~ /^[0-9.]+×$/ { n++; label[n] = $2 ", against " $3; ratio[n] = $4 + 0; target[n] = $5 + 0 }
function x(value) { return 480 + 70 * log(value) / log(2) }
END {
    bottom = 44 + 22 * n
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"860\" height=\"%d\"", bottom + 26
    print " font-family=\"sans-serif\" font-size=\"12\">"
    print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
    print "<text x=\"10\" y=\"20\" font-size=\"14\">How many times as fast xorfs is. A black mark is the target.</text>"
    for (tick = 0.5; tick <= 32; tick *= 2) {
        printf "<path d=\"M%.0f 32V%d\" stroke=\"%s\"/>\n", x(tick), bottom, tick == 1 ? "#777" : "#ddd"
        printf "<text x=\"%.0f\" y=\"%d\" text-anchor=\"middle\">%s×</text>\n", x(tick), bottom + 16, tick
    }
    for (i = 1; i <= n; i++) {
        y = 24 + 22 * i
        printf "<text x=\"400\" y=\"%d\" text-anchor=\"end\">%s</text>\n", y + 4, label[i]
        printf "<path d=\"M%.0f %dH%.0f\" stroke-width=\"14\" stroke=\"%s\"/>\n", x(1), y, x(ratio[i]),
            (ratio[i] >= target[i] ? "#3b7dd8" : "#e08a1e")
        printf "<path d=\"M%.0f %dv18\" stroke-width=\"2\" stroke=\"black\"/>\n", x(target[i]), y - 9
        far = ratio[i] > target[i] ? ratio[i] : target[i]
        printf "<text x=\"%.0f\" y=\"%d\">%s×</text>\n", x(far > 1 ? far : 1) + 6, y + 4, ratio[i]
    }
    print "</svg>"
}'
