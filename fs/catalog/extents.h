/*
 * The queries on extents, which map ranges of files to ranges of segments. A file's extents never
 * overlap, and a gap is a hole. Several extents may refer to the same bytes. Every change here also
 * updates the segments' byte counts.
 *
 * An `offset` is a place in a file, and a `position` a place in a segment.
 */
#ifndef XORFS_CATALOG_EXTENTS_H
#define XORFS_CATALOG_EXTENTS_H

#include "fs/catalog/catalog.h"

/* The longest extent. With this bound, a search by position can start near its target. */
enum {
    EXTENT_MAX = 16 << 20
};

struct extent {
    uint64_t inode, offset, length, segment, position;
};

/* The part of the extent that lies within [offset, end) of its file, which must not be empty. */
struct extent extent_clip(const struct extent *extent, uint64_t offset, uint64_t end);

/* The same for the positions [start, end) of its segment. */
struct extent extent_clip_positions(const struct extent *extent, uint64_t start, uint64_t end);

/* Whether `next` directly follows `first` in both file and segment, and the two fit in one. */
bool extent_can_join(const struct extent *first, const struct extent *next);

/* Steps *inode to the next file that has an extent. -ENOENT after the last. */
int extents_next_file(struct catalog *catalog, uint64_t *inode);

/* Where a file's last extent ends, or 0. */
int extents_end(struct catalog *catalog, uint64_t inode, uint64_t *end);

/*
 * Lists in order up to `capacity` extents that overlap [offset, end) of a file. Returns how many.
 */
int extents_of_file(struct catalog *catalog, uint64_t inode, uint64_t offset, uint64_t end,
                    struct extent *out, size_t capacity);

/*
 * Lists up to `capacity` extents of a segment that end after position `from`, in order of position,
 * length, inode and offset, starting behind `*after`. A zeroed `after` starts at the beginning.
 */
int extents_of_segment(struct catalog *catalog, uint64_t segment, uint64_t from,
                       const struct extent *after, struct extent *out, size_t capacity);

/*
 * Lists up to `capacity` extents that overlap a range of a segment, in order of position. Only
 * those that start at `floor` or later are found, which is what keeps the search short.
 */
int extents_of_range(struct catalog *catalog, const struct extent *range, uint64_t floor,
                     struct extent *out, size_t capacity);

/*
 * Counts the bytes of a segment that extents refer to, shared ones once: in all, or before `end`.
 */
int extents_cover(struct catalog *catalog, uint64_t segment, uint64_t *bytes);
int extents_cover_below(struct catalog *catalog, uint64_t segment, uint64_t end, uint64_t *bytes);

/* Makes [offset, end) of a file a hole, and adds the bytes that it held to *freed. */
int extents_clear(struct catalog *catalog, uint64_t inode, uint64_t offset, uint64_t end,
                  uint64_t *freed);

/*
 * Adds an extent where the file has a hole. Extends the one before instead, if they can be joined.
 */
int extents_add(struct catalog *catalog, const struct extent *extent);

#endif
