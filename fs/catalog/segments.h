/* The queries on segments and codes. The store gives these fields their meaning. */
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
    uint64_t live, dropped;        /* as of the last seal; segment_put leaves them alone */
    uint64_t dead;  /* as of the last trim. `live` cannot tell, as it counts shared bytes often */
    uint64_t slack; /* the part of `dead` that the trim could not punch out */
    uint32_t run_count;
    uint16_t runs[SEGMENT_MAX_RUNS]; /* rows in each */
};

int segment_get(struct catalog *catalog, uint64_t number, struct segment_row *row);

/* The first segment after `after`. */
int segment_next(struct catalog *catalog, uint64_t after, struct segment_row *row);

/* The same among those that are open, or have lost much since they were last trimmed. */
int segment_next_to_trim(struct catalog *catalog, uint64_t after, struct segment_row *row);
int segment_put(struct catalog *catalog, const struct segment_row *row);
int segment_mark_trimmed(struct catalog *catalog, uint64_t number, bool open, uint64_t dead,
                         uint64_t slack);

/* Notes that extents in the segment gained and lost so many bytes. */
int segment_account(struct catalog *catalog, uint64_t number, uint64_t gained, uint64_t lost);

/* Walks the segments that have such notes: start with *cursor = 0, and stop at 0. */
uint64_t segment_next_changed(const struct catalog *catalog, size_t *cursor);
int64_t segment_live_change(const struct catalog *catalog, uint64_t number);
uint64_t segment_bytes_dropped(const struct catalog *catalog, uint64_t number);

/* Saves only `dead` and `slack`. */
int segment_put_dead(struct catalog *catalog, const struct segment_row *row);

/* Writes a segment's notes to its row. -ENOENT if no extent uses it. */
int segment_settle(struct catalog *catalog, uint64_t number);
int segment_delete(struct catalog *catalog, uint64_t number);

/* Forgets the notes once all are settled. If that ended in an `error`, the catalog fails. */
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
    STRAY_AHEAD,    /* it followed a commit that this history lacks */
    STRAY_REPLACED, /* a copy of a shard that another member has now */
    STRAY_KINDS
};

struct stray {
    uint64_t segment;
    struct id id;
    uint32_t shard, member;
    enum stray_kind kind;
    uint64_t keep;  /* the length that the catalog knows, if only the rest is stray; or 0 */
    uint64_t bytes; /* that freeing it gives */
    int64_t found;  /* Unix time */
};

/* The table is made when first needed. Without it, only this and strays_create may be called. */
int strays_exist(struct catalog *catalog, bool *exist);
int strays_create(struct catalog *catalog);

/* A stray is known by its first four fields. */
int stray_get(struct catalog *catalog, struct stray *stray);
int stray_put(struct catalog *catalog, const struct stray *stray);
int stray_delete(struct catalog *catalog, const struct stray *stray);

/* Steps to the next, from one of all zeros. -ENOENT after the last. */
int stray_next(struct catalog *catalog, struct stray *stray);

/* The one of that kind on the member that was found first. */
int stray_oldest(struct catalog *catalog, uint32_t member, enum stray_kind kind,
                 struct stray *stray);

/* What the commit in a shard's header says of a segment that the catalog does not have. */
int stray_judge_origin(struct catalog *catalog, const struct stamp *origin, enum stray_kind *kind);

/* Whether the user has chosen this history over all others since the catalog was opened. */
bool strays_are_given_up(const struct catalog *catalog);

#endif
