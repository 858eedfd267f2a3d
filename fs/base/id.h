/* The random 128-bit names of pools, disks and segments. */
#ifndef XORFS_BASE_ID_H
#define XORFS_BASE_ID_H

#include <stdbool.h>
#include <stdint.h>

enum {
    ID_SIZE = 16,
    ID_DIGITS = 2 * ID_SIZE
};

struct id {
    uint8_t bytes[ID_SIZE];
};

struct id_text {
    char text[ID_DIGITS + 1];
};

bool id_equal(const struct id *a, const struct id *b);
struct id_text id_format(const struct id *id);

/* Reads the first ID_DIGITS characters, which must be lower-case hex digits. */
bool id_parse(const char *text, struct id *id);

#endif
