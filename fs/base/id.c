#include "fs/base/id.h"

#include <string.h>

static const char digits[] = "0123456789abcdef";

bool id_equal(const struct id *a, const struct id *b)
{
    return memcmp(a->bytes, b->bytes, ID_SIZE) == 0;
}

struct id_text id_format(const struct id *id)
{
    struct id_text out = {{0}};
    for (size_t i = 0; i < ID_SIZE; i++) {
        out.text[2 * i] = digits[id->bytes[i] >> 4];
        out.text[2 * i + 1] = digits[id->bytes[i] & 15];
    }
    return out;
}

bool id_parse(const char *text, struct id *id)
{
    if (strspn(text, digits) < ID_DIGITS)
        return false;
    for (size_t i = 0; i < ID_SIZE; i++) {
        const long high = strchr(digits, text[2 * i]) - digits;
        const long low = strchr(digits, text[2 * i + 1]) - digits;
        id->bytes[i] = (uint8_t)(high << 4 | low);
    }
    return true;
}
