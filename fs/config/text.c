#include "fs/config/text.h"

#include <errno.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/bytes.h"

/*
 * Detects UTF-16 and UTF-32, even without a byte-order mark: JSON starts with an ASCII character,
 * which has zero bytes beside it there.
 */
static const char *wide_encoding(const uint8_t *bytes, size_t size)
{
    if (size < 2)
        return NULL;
    if (size >= 4 && !bytes[2] && !bytes[3])
        return "UTF-32LE";
    if (size >= 4 && !bytes[0] && !bytes[1])
        return "UTF-32BE";
    if ((bytes[0] == 0xff && bytes[1] == 0xfe) || (bytes[0] && !bytes[1]))
        return "UTF-16LE";
    if ((bytes[0] == 0xfe && bytes[1] == 0xff) || (!bytes[0] && bytes[1]))
        return "UTF-16BE";
    return NULL;
}

/* Converts to UTF-8. `text` holds 3 * size + 1 bytes, and its last third is scratch space. */
static int decode(const char *bytes, size_t size, char *text)
{
    const char *encoding = wide_encoding((const uint8_t *)bytes, size);
    size_t length = size;
    if (encoding) {
        iconv_t converter = iconv_open("UTF-8", encoding);
        if ((intptr_t)converter == -1)
            return -ENOMEM;
        char *in = memcpy(text + 2 * size, bytes, size), *out = text;
        size_t in_left = size, out_left = 2 * size;
        const size_t result = iconv(converter, &in, &in_left, &out, &out_left);
        iconv_close(converter);
        if (result == (size_t)-1)
            return -EILSEQ;
        length = (size_t)(out - text);
    } else {
        memcpy(text, bytes, size);
    }
    text[length] = '\0';
    return strlen(text) == length ? 0 : -EILSEQ;
}

static char *skip_string(char *at)
{
    for (at++; *at && *at != '"' && *at != '\n'; at++) {
        if (*at == '\\' && at[1])
            at++;
    }
    return at + (*at == '"');
}

/* The length of a comment, byte-order mark or no-break space here, or 0. */
static size_t filler_length(const char *at)
{
    if (*at == '#' || (at[0] == '/' && at[1] == '/'))
        return strcspn(at, "\n");
    if (at[0] == '/' && at[1] == '*') {
        const char *end = strstr(at + 2, "*/");
        return end ? (size_t)(end + 2 - at) : 0;
    }
    if (strncmp(at, "\xef\xbb\xbf", 3) == 0)
        return 3;
    return strncmp(at, "\xc2\xa0", 2) == 0 ? 2 : 0;
}

static void blank_extras(char *text)
{
    char *comma = NULL;
    bool after_value = false;
    for (char *at = text; *at;) {
        const size_t filler = filler_length(at);
        if (filler) {
            for (const char *end = at + filler; at < end; at++)
                *at = *at == '\n' ? '\n' : ' ';
        } else if (*at == '/') {
            return; /* a syntax error, which the parser will place */
        } else if (strchr(" \t\r\n", *at)) {
            at++;
        } else {
            if (comma && (*at == ']' || *at == '}'))
                *comma = ' ';
            comma = *at == ',' && after_value ? at : NULL;
            after_value = !strchr("[{,:", *at);
            at = *at == '"' ? skip_string(at) : at + 1;
        }
    }
}

int config_text_clean(const char *bytes, size_t size, char **text)
{
    *text = calloc(3 * size + 1, 1);
    if (!*text)
        return -ENOMEM;
    const int error = decode(bytes, size, *text);
    if (error) {
        free(*text);
        *text = NULL;
        return error;
    }
    if (!strchr(*text, '\n')) {
        for (char *at = *text; (at = strchr(at, '\r'));)
            *at = '\n';
    }
    blank_extras(*text);
    return 0;
}

bool config_text_padded(const char *text)
{
    static const char *const blanks[] = {" ", "\t", "\r", "\n", "\xc2\xa0", "\xe2\x80\x8b"};
    const size_t length = strlen(text);
    for (size_t i = 0; i < COUNT(blanks); i++) {
        const size_t size = strlen(blanks[i]);
        if (length >= size &&
            (!memcmp(text, blanks[i], size) || !memcmp(text + length - size, blanks[i], size)))
            return true;
    }
    return false;
}
