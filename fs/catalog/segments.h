/*
 * The queries on segments, on the codes that they use, and on stray files. fs/segment/ and
 * fs/store/ give the fields their meaning.
 */
#ifndef XORFS_CATALOG_SEGMENTS_H
#define XORFS_CATALOG_SEGMENTS_H

#include "codec/xorcodec.h"
#include "fs/catalog/catalog.h"

enum {
    SEGMENT_MAX_RUNS = 1024
};

struct segment_row {
    uint64_t number;
    struct id id;
    uint32_t code, short_code; /* for full and for short stripes */
    uint32_t block, strip_rows;
    uint32_t shards;
    uint32_t disks[XC_MAX_SHARDS]; /* the member that holds each shard */
    uint32_t suspect;              /* shards that may have bad blocks */
    bool open;                     /* its files may be longer than its runs */
    /* Bytes in extents, and bytes lost since the last trim. Only segment_settle adds to them. */
    uint64_t live, dropped;
    uint64_t dead;  /* unused bytes at the last trim; `live` counts shared bytes repeatedly */
    uint64_t slack; /* the part of `dead` that the trim could not punch out */
    uint32_t run_count;
    uint16_t runs[SEGMENT_MAX_RUNS]; /* rows in each */
};

int segment_get(struct catalog *catalog, uint64_t number, struct segment_row *row);

/* The first segment after `after`. */
int segment_next(struct catalog *catalog, uint64_t after, struct segment_row *row);

/* The same among those that are open, or have dropped at least 1 MiB since their last trim. */
int segment_next_to_trim(struct catalog *catalog, uint64_t after, struct segment_row *row);

/* Inserts a segment, or updates its `disks`, `runs`, `suspect` and `open`. */
int segment_put(struct catalog *catalog, const struct segment_row *row);
int segment_mark_trimmed(struct catalog *catalog, uint64_t number, bool open, uint64_t dead,
                         uint64_t slack);

/*
 * Adds to the bytes that a segment's extents have gained and lost since the last seal. These deltas
 * stay in memory until segment_settle, so that a write need not update the segment's row.
 */
int segment_account(struct catalog *catalog, uint64_t number, uint64_t gained, uint64_t lost);

/* Walks the segments that have deltas: start with *cursor = 0, and stop at a result of 0. */
uint64_t segment_next_changed(const struct catalog *catalog, size_t *cursor);
int64_t segment_live_change(const struct catalog *catalog, uint64_t number);
uint64_t segment_bytes_dropped(const struct catalog *catalog, uint64_t number);

/* Saves only `dead` and `slack`. */
int segment_put_dead(struct catalog *catalog, const struct segment_row *row);

/* Adds a segment's deltas to its row. -ENOENT if no extent uses the segment any more. */
int segment_settle(struct catalog *catalog, uint64_t number);
int segment_delete(struct catalog *catalog, uint64_t number);

/* Clears the deltas once all are settled. If settling ended in an `error`, fails the catalog. */
int segments_end_settling(struct catalog *catalog, int error);

/* Finds the code with this description, or adds it. */
int code_intern(struct catalog *catalog, const struct xc_code *code, uint32_t *number);
int code_save_schedule(struct catalog *catalog, uint32_t number, struct xc_code *code);
int code_load(struct catalog *catalog, uint32_t number, struct xc_code **code);

/* ---- Strays: the files and file tails in quarantine, which no segment refers to ---- */

/* These numbers are stored. */
enum stray_kind {
    STRAY_DROPPED,  /* a commit of this history dropped it */
    STRAY_UNKNOWN,  /* a crash left it, or another history did */
    STRAY_AHEAD,    /* it was written after a commit that this history lacks */
    STRAY_REPLACED, /* a copy of a shard that another member has now */
    STRAY_KINDS
};

struct stray {
    uint64_t segment;
    struct id id;
    uint32_t shard, member;
    enum stray_kind kind;
    uint64_t keep;  /* if only the tail is stray, the length to keep; otherwise 0 */
    uint64_t bytes; /* the space that freeing it would give */
    int64_t found;  /* Unix time */
};

/* The table is created when first needed. Until then, call only these two functions. */
int strays_exist(struct catalog *catalog, bool *exist);
int strays_create(struct catalog *catalog);

/* A stray is identified by its first four fields. */
int stray_get(struct catalog *catalog, struct stray *stray);
int stray_put(struct catalog *catalog, const struct stray *stray);
int stray_delete(struct catalog *catalog, const struct stray *stray);

/* Advances *stray to the next; start with all zeros. -ENOENT after the last. */
int stray_next(struct catalog *catalog, struct stray *stray);

/* The stray of that kind that has been longest in quarantine on the member. */
int stray_oldest(struct catalog *catalog, uint32_t member, enum stray_kind kind,
                 struct stray *stray);

/* Classifies a shard whose segment is not in the catalog, by the commit stamp in its header. */
int stray_judge_origin(struct catalog *catalog, const struct stamp *origin, enum stray_kind *kind);

#endif
