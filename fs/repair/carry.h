/*
 * What a new shard file inherits from those that it replaces. Invariant 11: this catalog may be an
 * old one, so the tail and the dead stripes go along. Only a trim decides that they may be freed.
 */
#ifndef XORFS_REPAIR_CARRY_H
#define XORFS_REPAIR_CARRY_H

#include "fs/repair/scan.h"

struct carryover {
    uint64_t size; /* of the longest old file */
    bool has_origin;
    struct stamp origin;
    bool unread; /* of the last old file, some bytes gave an error */
};

/*
 * Adds the link's file of the shard to the legacy, and copies its unused bytes unless `to` is NULL.
 * Returns 1 if there is such a file or may be, and 0 if not. A write that fails fails `to`.
 */
int carry_over(const struct scan *scan, unsigned shard, struct disk_handle *from, struct file *to,
               struct carryover *carryover);

/* Makes the header of a file with that legacy. */
void carry_header(const struct scan *scan, unsigned shard, const struct carryover *carryover,
                  uint8_t header[SHARD_HEADER]);

#endif
