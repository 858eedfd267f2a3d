/*
 * Finding and opening the shard files of a segment.
 *
 * A shard's primary is its file on the member that the catalog names. A file of the same shard on
 * any other disk, as a replaced disk or an interrupted move leaves it, is a copy.
 */
#ifndef XORFS_SEGMENT_SHARDS_H
#define XORFS_SEGMENT_SHARDS_H

#include "fs/segment/layout.h"

/* What shards_open found. It never changes afterwards, so threads may share it. */
struct shards {
    struct file *primary[XC_MAX_SHARDS]; /* NULL if it cannot be opened */
    struct file *spare[XC_MAX_SHARDS];   /* the longest copy, or NULL */
    /* Mask of the shards that add no redundancy: absent, cut short, unwritable, or sharing a disk.
     */
    uint32_t missing;
    uint32_t cut_short; /* mask: the primary is shorter than the segment's durable runs */
    uint32_t late;      /* mask: the primary is NULL only because its disk was not waited for */
};

/* Reads no file. Fails only for lack of memory or descriptors. The result has one reference. */
int shards_open(struct disks *set, const struct segment *segment, struct shards **out);
/* The same, but does not wait for slow or late disks if the other shards are enough. */
int shards_open_promptly(struct disks *set, const struct segment *segment, struct shards **out);

/* The mask of the shards on slow or late disks that a read can do without. See disk_pace. */
uint32_t shards_to_avoid(const struct segment *segment, const struct shards *shards, bool reading);

struct shards *shards_hold(struct shards *shards);

/* Closes the files with the last reference. Takes NULL. */
void shards_release(struct shards *shards);

#endif
