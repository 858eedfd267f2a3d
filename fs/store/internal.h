/* What the files of fs/store/ share: the store's state, and the lock that guards each part. */
#ifndef XORFS_STORE_INTERNAL_H
#define XORFS_STORE_INTERNAL_H

#include <pthread.h>

#include "fs/base/bytes.h"
#include "fs/base/lock.h"
#include "fs/base/map.h"
#include "fs/segment/shards.h"
#include "fs/store/place.h"
#include "fs/store/quarantine.h"
#include "fs/store/reclaim.h"
#include "fs/store/repair_queue.h"
#include "fs/store/shard_status.h"
#include "fs/store/usage.h"

/* Strips of 128 KiB keep a small file on one disk, and a stripe in the processor's cache. */
enum {
    STRIP_ROWS = 32
};

/*
 * The writes of one stripe, or of a new segment's headers. The struct lies at the start of its
 * batch's memory.
 *
 * Disks that drop out lose what they had not synced, so a user's stripe stays cached until it is
 * durable, if the budget allows. While the cache is pinned, every one does.
 */
struct stripe_write {
    struct batch *batch;
    struct stripe_write *next;
    uint64_t position, length; /* of the data, whose blocks follow this struct */
    size_t size;               /* of the memory, once that counts as cached */
    bool replaces;             /* some of its data overwrites what a commit holds */
    bool pinned;               /* it is cached whatever the budget */
    bool failed;               /* its blocks are then kept, as they may be the only copy */
};

/* A segment that is still being written, or whose last writes are not yet known to be durable. */
struct open_segment {
    struct segment segment; /* its runs include every stripe that has been submitted */
    struct open_segment *next;
    struct file *files[XC_MAX_SHARDS];
    struct stripe_write *writes; /* in flight or failed, oldest first */
    struct stripe_write *cached; /* written but not durable, newest first */
    struct batch *syncs;         /* of the commit in progress */
    uint64_t generation;         /* of the disks when it was placed */
    uint64_t uncached_end;       /* the position after the last user data that has left memory */
    uint32_t rows, most_rows;
    uint32_t sealed_runs; /* the runs whose syncs have been started */
    uint32_t broken;      /* mask of the shards on which a write or sync failed */
    int error;            /* of the first such failure */
    bool moving;          /* it holds moved data, which no extent refers to until that is durable */
    bool postponed;       /* see store_postpone */
    bool dropped_out;     /* a disk failed otherwise than by being full, and may have lost writes */
    bool tail_cut;        /* see store_cut_failed_tails */
    bool finished;        /* nothing more is appended */
    bool changed;         /* the next seal must save its row */
    bool deleted;         /* a seal has dropped it */
};

/* One stream takes small files, one takes moving data, and each of the rest one large file. */
enum {
    STREAM_SHARED,
    STREAM_MOVING,
    STREAM_FIRST_OWN,
    OWN_STREAMS_LEAST = 4,
    OWN_STREAMS_MAX = 32,
    STREAMS = STREAM_FIRST_OWN + OWN_STREAMS_MAX
};

/* A point at which data is appended. */
struct stream {
    struct open_segment *open;
    struct stripe_write *stripe; /* being filled; `length` is how far */
    uint64_t inode, next_offset; /* where the last append ended */
    uint64_t owned_bytes;        /* appended since that file got the stream */
    uint64_t used_at;            /* the count of appends when it was last used */
};

/* The files of a segment, kept open for further reads. */
struct cached_shards {
    struct shards *shards; /* NULL if the entry is free */
    uint64_t number;
    uint64_t generation, opened_at; /* disks_generation() and clock_ms() before they were opened */
};

enum {
    CACHED_SHARDS = 24
};

/* A segment that a seal has dropped. Its files are deleted once that commit is durable. */
struct deferred_free {
    struct deferred_free *next;
    struct shard_name name;
    uint32_t shards, disks[XC_MAX_SHARDS];
    uint32_t sizes[XC_MAX_SHARDS]; /* of the files, as the catalog knew them */
    uint64_t held;                 /* see usage_held */
    uint64_t punched;              /* the most bytes that were punched out of each file */
    bool inherited;                /* from before the open, so that another history may know it */
    bool may_have_tail;            /* its files may be longer than `sizes` */
};

/* A signed count of bytes for each member. All zeros is none. */
struct member_bytes {
    size_t count;
    struct {
        uint32_t member;
        int64_t bytes;
    } of[DISKS_MAX];
};

struct quarantine {
    /* Held while a stray is classified or freed. */
    struct lock lock;
    bool has_table;                       /* under the catalog's lock */
    struct member_bytes dropped, unknown; /* bytes of those kinds; under the store's lock */
    atomic_int counts[STRAY_KINDS];
    atomic_int_fast64_t oldest; /* no unknown stray that can be freed is older than this */
    atomic_bool partial; /* some rows could not be read, and any may say that the catalog is old */
    atomic_bool holding; /* what store_may_have_forked last said */
};

struct usage_sums {
    uint64_t last;            /* the last segment that they cover, or UINT64_MAX for all */
    uint64_t stuck;           /* the disks' generation, plus 1, when the next row was unreadable */
    uint64_t shared;          /* bytes of extents beyond the first that refers to them */
    struct member_bytes dead; /* bytes that are dead, and still on the disks */
};

struct store {
    struct disks *set;
    struct catalog *catalog;
    struct id pool;
    _Atomic(const struct xc_shape *) shape;
    _Atomic uint32_t leaving; /* the member that takes no new shards, or 0 */
    struct quarantine quarantine;
    struct lock move_turn; /* stands for the turn in the lock order; its mutex is not used */

    /* Under the catalog's lock. */
    struct usage_sums usage;
    uint64_t total;             /* as `df` last had it */
    uint64_t freeing;           /* bytes that commits and trims have begun to free */
    atomic_uint_fast64_t freed; /* those of them that are freed by now */
    uint64_t first_own;         /* the first segment that was begun since the open */
    struct {
        uint32_t code, short_code;
    } widths[XC_MAX_SHARDS]; /* by the number of data shards; 0 until first needed */
    struct stream streams[STREAMS];
    unsigned more_streams;                              /* in use beyond OWN_STREAMS_LEAST */
    uint64_t displaced[OWN_STREAMS_MAX], displacements; /* the last files that lost their streams */
    struct open_segment *open_segments;     /* newest first; only a commit removes any */
    const struct reserves *reserves;        /* NULL lets moving data use every disk's reserve */
    atomic_uint_fast64_t appends, unsealed; /* calls, and bytes since the last seal */
    atomic_uint_fast64_t appended_at;       /* clock_ms() of the last store_throttle */
    atomic_uint_fast64_t cached_new, cached_pinned; /* memory of the cached stripe writes */
    bool pinned;                                    /* see store_pin_cache */
    atomic_bool dirty, write_failed;
    atomic_uint_fast64_t used_at; /* clock_ms() of the last read or write for a user */

    /* Under the commit lock. */
    struct open_segment *sealed_segments;
    struct deferred_free *deferred_frees;

    /* Under this lock. */
    struct lock lock;
    struct map codes;         /* by number */
    struct map retired_codes; /* those of catalogs that were replaced, which a reader may hold */
    struct cached_shards cache[CACHED_SHARDS];
    struct map repair_queue;
    pthread_cond_t readers_left;
    unsigned readers[2], phase; /* new readings count in readers[phase] */
    bool awaiting;              /* a thread waits for the other count to reach 0 */
    pthread_cond_t turn_ended;
    uint64_t turns_asked, turns_ended;
};

/* "Locked" means that the caller holds the catalog lock. */

/* codes.c, all locked */

/* Finds or loads a code, which the store owns. */
int store_code(struct store *store, uint32_t number, struct xc_code **code);

/* Gives a new segment its codes and geometry, for `k` data shards. */
int store_shape_segment(struct store *store, unsigned k, struct segment *segment);

/* place.c */

/* What a disk may still take. Only moves and repairs may include its `reserve`. */
uint64_t place_usable(struct store *store, const struct disk_health *health, bool reserve);

/* Whether the disk cannot take `bytes`, or is so full that new segments would skip it. */
bool place_is_short(struct store *store, const struct disk_health *health, uint64_t bytes);

/* The bytes of file data that would fit if the members had so much more free space. */
uint64_t place_capacity(struct store *store, const struct member_bytes *more);

/* Locked. Shapes a new segment, and chooses its disks and the most rows it may have. */
int place_segment(struct store *store, bool reserve, struct open_segment *open);

/* quarantine.c. The first three are locked. */

int quarantine_load(struct store *store);
int quarantine_get(struct store *store, struct stray *stray);
bool quarantine_has_segment(struct store *store, uint64_t number);

/* Adds the bytes of the strays that could be freed now. Takes only the store's lock. */
void quarantine_add_space(struct store *store, struct member_bytes *space);

/* Gives the length of the stray's file. -ENODEV if its member is away. */
int quarantine_measure(struct store *store, const struct stray *stray, uint64_t *size);

/* Cuts the file to `keep` bytes, or deletes it for 0, without checking the catalog. */
int quarantine_cut(struct store *store, const struct stray *stray);

/* Both need the quarantine's lock. A stray that is known keeps the time when it was found. */
int quarantine_put(struct store *store, struct stray stray);
int quarantine_free(struct store *store, const struct stray *stray);

/* usage.c, all locked but the first three */

int64_t member_bytes_get(const struct member_bytes *sums, uint32_t member);
void member_bytes_add(struct member_bytes *sums, uint32_t member, int64_t bytes);
void member_bytes_merge(struct member_bytes *sums, const struct member_bytes *more);

void usage_load(struct store *store);

/* Takes a row out of the sums before it changes, with -1, and puts it back afterwards, with 1. */
void usage_count_row(struct store *store, uint64_t number, int sign);

/* For a seal, once the row is settled: keeps `dead` true where files share the segment's bytes. */
int usage_recount(struct store *store, uint64_t number);

/* The segment's bytes of payload, live or dead, that have not been punched out. */
uint64_t usage_held(const struct segment *segment);

/* reclaim.c */

/* Locked, for a seal: records a dropped segment, for store_release to delete. */
int deferred_free_add(struct store *store, uint64_t number);

/* append.c. An open segment that is in the store's list needs the catalog lock. */

struct open_segment *open_segment_find(const struct store *store, uint64_t number);
void open_segment_free(struct store *store, struct open_segment *open);

/* Marks as broken each shard on whose disk the completed batch failed. */
void open_segment_note_failures(struct store *store, struct open_segment *open,
                                const struct batch *batch);

/* Collects the stripe writes that have completed, without waiting for the others. */
void open_segment_reap(struct store *store, struct open_segment *open);
uint64_t open_segment_durable_bytes(const struct open_segment *open);
void open_segment_drop_writes(struct store *store, struct open_segment *open);

/* Frees the cached stripe writes that start before position `end`. */
void open_segment_uncache(struct store *store, struct open_segment *open, uint64_t end);

/* Encodes and submits the stripe that is being filled, even if it is short. */
void stream_flush(struct store *store, struct stream *stream);

/* Copies what memory holds at the position, and returns how much that is: 0 if it is on disk. */
size_t open_segment_read(struct store *store, struct open_segment *open, uint64_t position,
                         size_t size, uint8_t *out);

/* repair_queue.c */

/* Asks for a repair of the segment, and marks the `damaged` shards. */
void repair_queue_add(struct store *store, uint64_t number, uint32_t damaged);

#endif
