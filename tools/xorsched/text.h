/* Characters from a stream in UTF-8 or UTF-16, with or without a byte-order mark. */
#ifndef XORSCHED_TEXT_H
#define XORSCHED_TEXT_H

#include <stdbool.h>
#include <stdio.h>

enum {
    TEXT_INVALID = 0xfffd,
};

struct text {
    FILE *stream;
    bool utf16, big_endian;
    bool after_return;
    int ahead[2]; /* bytes that were read to tell the encoding */
    size_t used;
};

void text_start(struct text *text, FILE *stream);

/* The next code point, with every kind of line end as '\n', or EOF. */
int text_next(struct text *text);

#endif
