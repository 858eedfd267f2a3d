/* Turns a config file as an editor saved it into strict JSON with the same line numbers. */
#ifndef XORFS_CONFIG_TEXT_H
#define XORFS_CONFIG_TEXT_H

#include <stdbool.h>
#include <stddef.h>

/*
 * Undoes a byte-order mark, UTF-16 or UTF-32, bare CR line ends, comments and trailing commas. The
 * caller frees *text. -EILSEQ if the bytes are not text.
 */
int config_text_clean(const char *bytes, size_t size, char **text);

/* Whether a path starts or ends with a blank of any kind, which is hard to see and seldom meant. */
bool config_text_padded(const char *text);

#endif
