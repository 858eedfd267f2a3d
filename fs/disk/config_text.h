/* Turns a config file as an editor saved it into strict JSON with the same line numbers. */
#ifndef XORFS_DISK_CONFIG_TEXT_H
#define XORFS_DISK_CONFIG_TEXT_H

#include <stddef.h>

/*
 * Undoes a byte-order mark, UTF-16, bare CR line ends, comments and trailing commas. The caller
 * frees *text. -EILSEQ if the bytes are not text.
 */
int config_text_clean(const char *bytes, size_t size, char **text);

#endif
