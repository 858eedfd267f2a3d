/* Going through a segment's live stripes a few at a time, as checks and repairs do. */
#ifndef XORFS_REPAIR_SCAN_H
#define XORFS_REPAIR_SCAN_H

#include "fs/segment/gather.h"

struct scan {
    struct store *store;
    const struct segment *segment;
    const struct liveness *live;
    const struct shards *shards;
    struct repair_context *context;
    uint32_t wanted;
    uint32_t damaged; /* out: the primaries in which a block failed */
    int (*visit)(void *visitor, const struct stripe_view *view); /* or NULL */
    void *visitor;
};

int scan_run(struct scan *scan);

#endif
