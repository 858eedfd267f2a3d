/* Makes names with arbitrary bytes safe for a terminal or JSON, and finds near misses for typos. */
#ifndef XORFS_BASE_TEXT_H
#define XORFS_BASE_TEXT_H

#include <jansson.h>
#include <stddef.h>

/* A JSON string in which each byte that is not UTF-8 reads \xNN. NULL when out of memory. */
json_t *text_json(const char *text);

/* A copy, to be freed, in which control characters read \xNN too. NULL when out of memory. */
char *text_printable(const char *text);

/* The choice that is the fewest edits from `word`, whatever the letter case. */
const char *text_nearest(const char *word, const char *const *choices, size_t count);

#endif
