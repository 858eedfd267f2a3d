#!/usr/bin/env bash
# Draws the chart of docs/performance.md from that page's tables:
#     tests/bench/chart.sh <docs/performance.md >docs/performance.svg
# Each section that is named below becomes a band, and each of its "× PEER" columns a panel of bars.
set -euo pipefail

LC_ALL=C awk -F ' *[|] *' '
BEGIN {
    title["Beside btrfs"] = "Files, on modelled hard drives"
    title["On tmpfs"] = "Files, disks on tmpfs"
    title["On ext4"] = "Files, disks on one ext4 drive"
    title["Rebuilds"] = "Rebuilding a disk, on tmpfs"
    title["Beside ISA-L"] = "Coding on one core, with AVX-512"
    LABELS = 280; PANEL = 300; MARGIN = 56; ROW = 22
    FASTER = "#2f6fc4"; SLOWER = "#d9730d"
    least = most = 1
}

/^#/ { section = $0; sub(/^#+ /, "", section) }
!/^[|]/ { in_table = 0 }

section in title && /[|] × / {
    in_table = 1
    name[++bands] = title[section]
    drawn[section] = 1
    for (i = 3; i < NF; i++)
        if (sub(/^× /, "", $i)) {
            peer[bands, ++panels[bands]] = $i
            column[panels[bands]] = i
        }
    next
}

in_table && !/^[|]-/ {
    sub(/, MiB\/s$|, ms$|,? a second$/, "", $2)
    sub(/^Files/, "Small files", $2)
    label[bands, ++rows[bands]] = $2
    for (p = 1; p <= panels[bands]; p++) {
        value = ratio[bands, rows[bands], p] = $column[p]
        if (value + 0 <= 0) fail("no ratio for " $2 " under " section)
        if (value + 0 < least) least = value + 0
        if (value + 0 > most) most = value + 0
    }
}

function fail(message) {
    print "chart.sh: " message >"/dev/stderr"
    failed = 1
    exit 1
}

# All panels share one logarithmic scale, so half as fast is as long a bar as twice as fast.
function x(panel, value) {
    return LABELS + PANEL * (panel - 1) + MARGIN + \
        (PANEL - 2 * MARGIN) * log(value / least) / log(most / least)
}

function text(left, baseline, anchor, attributes, words) {
    printf "<text x=\"%.0f\" y=\"%d\" text-anchor=\"%s\"%s>%s</text>\n",
        left, baseline, anchor, attributes, words
}

function draw_panel(band, panel, top,    r, y, value, faster) {
    text(x(panel, 1), top, "middle", BOLD, "against " peer[band, panel])
    for (r = 1; r <= rows[band]; r++) {
        y = top + ROW * r
        value = ratio[band, r, panel]
        faster = value + 0 >= 1
        printf "<path d=\"M%.0f %dH%.0f\" stroke-width=\"14\" stroke=\"%s\"/>\n",
            x(panel, 1), y - 4, x(panel, value), faster ? FASTER : SLOWER
        text(x(panel, value) + (faster ? 5 : -5), y, faster ? "start" : "end", "", value "×")
    }
    printf "<path d=\"M%.0f %dv%d\" stroke=\"#444\"/>\n", x(panel, 1), top + 7, ROW * rows[band]
}

END {
    if (failed) exit 1
    for (section in title)
        if (!(section in drawn)) fail("no table of ratios under " section)
    BOLD = " font-weight=\"bold\""
    width = LABELS + 2 * PANEL + 10
    top[1] = 82
    for (b = 1; b <= bands; b++) top[b + 1] = top[b] + ROW * (rows[b] + 2)

    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\"", width,
        top[bands + 1] - ROW
    print " font-family=\"sans-serif\" font-size=\"13\">"
    print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
    text(12, 26, "start", BOLD " font-size=\"16\"", "The speed of xorfs, as a multiple of each peer")
    text(12, 46, "start", "", "Blue, to the right: xorfs is faster. " \
        "Orange, to the left: the peer is faster. The scale is logarithmic.")
    for (b = 1; b <= bands; b++) {
        printf "<path d=\"M12 %dH%d\" stroke=\"#ccc\"/>\n", top[b] - ROW, width - 12
        text(12, top[b], "start", BOLD, name[b])
        for (r = 1; r <= rows[b]; r++) text(12, top[b] + ROW * r, "start", "", label[b, r])
        for (p = 1; p <= panels[b]; p++) draw_panel(b, p, top[b])
    }
    print "</svg>"
}'
