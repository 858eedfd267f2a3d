#include "fs/base/text.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"

/* The length of the valid UTF-8 character at the start of `text`, or 0. */
static size_t text_character(const char *text)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *bytes = (const uint8_t *)text;
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
        return 0;
    const size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t point = bytes[0] & (0x7fu >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (bytes[i] & 0x3fu);
    }
    const bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point < least[length] || point > 0x10ffff || surrogate ? 0 : length;
}

static bool is_control(const uint8_t *bytes)
{
    return bytes[0] < 0x20 || bytes[0] == 0x7f || (bytes[0] == 0xc2 && bytes[1] < 0xa0);
}

static char *escape(const char *text, bool controls)
{
    char *copy = malloc(4 * strlen(text) + 1), *out = copy;
    if (!copy)
        return NULL;
    while (*text) {
        const size_t length = text_character(text);
        if (!length || (controls && is_control((const uint8_t *)text))) {
            out += snprintf(out, 5, "\\x%02x", (unsigned)(uint8_t)*text++);
        } else {
            out = mempcpy(out, text, length);
            text += length;
        }
    }
    *out = '\0';
    return copy;
}

json_t *text_json(const char *text)
{
    char *valid = escape(text, false);
    json_t *string = valid ? json_string(valid) : NULL;
    free(valid);
    return string;
}

char *text_printable(const char *text)
{
    return escape(text, true);
}

enum {
    COMPARED = 32
};

static uint64_t edit_distance(const char *a, const char *b)
{
    const size_t a_length = strnlen(a, COMPARED), b_length = strnlen(b, COMPARED);
    uint64_t row[COMPARED + 1] = {0};
    for (size_t j = 0; j <= b_length; j++)
        row[j] = j;
    for (size_t i = 0; i < a_length; i++) {
        uint64_t diagonal = row[0]++;
        for (size_t j = 0; j < b_length; j++) {
            const uint64_t swap = diagonal + (tolower((uint8_t)a[i]) != tolower((uint8_t)b[j]));
            diagonal = row[j + 1];
            row[j + 1] = min_u64(swap, min_u64(row[j], row[j + 1]) + 1);
        }
    }
    return row[b_length];
}

const char *text_nearest(const char *word, const char *const *choices, size_t count)
{
    const char *best = choices[0];
    for (size_t i = 1; i < count; i++) {
        if (edit_distance(word, choices[i]) < edit_distance(word, best))
            best = choices[i];
    }
    return best;
}
