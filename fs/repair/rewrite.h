/*
 * Writing shards anew. Each is made under a temporary name from whatever is sound in the old file,
 * its copies and the other shards, and renamed into place, so a crash leaves either file whole.
 * Where that cannot be done, the old file is patched: its bad blocks get the bytes they should
 * have.
 */
#ifndef XORFS_REPAIR_REWRITE_H
#define XORFS_REPAIR_REWRITE_H

#include "fs/repair/scan.h"

struct target {
    struct file *file; /* NULL if the shard is not being written */
    uint32_t member;
    bool in_place;
    uint64_t restored, holes;
    uint64_t unproven;  /* blocks of parity that were copied, for want of their data */
    bool would_destroy; /* it lacks bytes for which the old file gave an error that may pass */
    bool failed;
};

/* Start with `scan` filled in but for what it wants and visits, and the targets. */
struct rewrite {
    struct scan scan;
    struct target targets[XC_MAX_SHARDS];
    struct batch *writes; /* the last stripe's, which run while the next is read */
};

int rewrite_fill(struct rewrite *rewrite);

/* Both are about a target that has been filled. */
bool target_is_flawed(const struct target *target);
bool rewrite_is_gain(const struct rewrite *rewrite, unsigned shard);

/* With `keep`, puts the targets that are a gain in place and returns them. Deletes the rest. */
uint32_t rewrite_install(struct rewrite *rewrite, bool keep);

#endif
