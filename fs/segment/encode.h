/* Encoding a new stripe: the checksums of its blocks, and its parity. */
#ifndef XORFS_SEGMENT_ENCODE_H
#define XORFS_SEGMENT_ENCODE_H

#include "fs/segment/layout.h"

/* `blocks` holds the data strips, followed by space for the parity strips. */
int stripe_encode(const struct segment *segment, const struct stripe *stripe, uint8_t *blocks);

#endif
