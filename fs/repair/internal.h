/* What verify.c and shard_repair.c are built from: scanning stripes, and writing shard files. */
#ifndef XORFS_REPAIR_INTERNAL_H
#define XORFS_REPAIR_INTERNAL_H

#include "fs/base/bytes.h"
#include "fs/repair/shard_repair.h"
#include "fs/segment/gather.h"

/* ---- scan.c ---- */

/* One pass over the live stripes of a segment. */
struct scan {
    struct store *store;
    const struct segment *segment;
    const struct liveness *live;
    const struct shards *shards;
    struct repair_context *context;
    uint32_t wanted;  /* mask of the shards to read, or else compute */
    uint32_t damaged; /* out: mask of the primaries with a bad block or wrong parity */
    int (*visit)(void *visitor, const struct stripe_view *view); /* for each stripe, or NULL */
    void *visitor;
};

/* Sleeps between steps while users are active, so hold no lock that they need. */
int scan_run(struct scan *scan);

/* ---- rewrite.c ---- */

/* The file that one shard is written to. */
struct target {
    struct file *file; /* NULL if the shard is not being written */
    uint32_t member;
    bool in_place;      /* it is the old file, which is patched */
    uint64_t recovered; /* blocks that the old primary lacked, and this has */
    uint64_t holes;     /* blocks that could not be recovered */
    uint64_t unproven;  /* blocks of parity that were copied unchecked, as their data is lost */
    bool would_destroy; /* it would replace a file that may have bytes which it lacks */
    bool failed;        /* a write to it did */
};

/* The caller fills in the targets, and `scan` except for `wanted`, `visit` and `visitor`. */
struct rewrite {
    struct scan scan;
    struct target targets[XC_MAX_SHARDS];
    struct batch *writes; /* the last stripe's, which run while the next is read */
};

/* Writes the targets' contents, but neither syncs nor renames them. */
int rewrite_fill(struct rewrite *rewrite);

/* After that: whether the target has holes or unproven parity, and so must stay suspect. */
bool target_is_flawed(const struct target *target);

/* After that: whether the shard's target is better than its old file. */
bool rewrite_is_gain(const struct rewrite *rewrite, unsigned shard);

/*
 * With `keep`, syncs the targets that are a gain, renames them into place and returns their mask.
 * Deletes the other temporary files.
 */
uint32_t rewrite_install(struct rewrite *rewrite, bool keep);

/* ---- carry.c ---- */

/* What a new shard file inherits from the old ones. All zeros at first. */
struct carryover {
    uint64_t size; /* of the longest old file */
    bool has_origin;
    struct stamp origin; /* from the first valid header */
    bool unread;         /* some bytes of the last old file gave an error */
};

/*
 * Adds the shard's file on `from` to *carryover, and copies its dead stripes and tail unless `to`
 * is NULL. Returns 1 if there is such a file or may be, and 0 if not. A failed write stays as the
 * sticky error of `to`.
 */
int carry_over(const struct scan *scan, unsigned shard, struct disk_handle *from, struct file *to,
               struct carryover *carryover);

/* Makes the header for the new file. */
void carry_header(const struct scan *scan, unsigned shard, const struct carryover *carryover,
                  uint8_t header[SHARD_HEADER]);

#endif
