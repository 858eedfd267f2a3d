/* What the files of fs/store/ share. */
#ifndef XORFS_STORE_INTERNAL_H
#define XORFS_STORE_INTERNAL_H

#include <pthread.h>

#include "fs/base/bytes.h"
#include "fs/base/map.h"
#include "fs/store/place.h"
#include "fs/store/repair.h"

/* Strips of 128 KiB keep a small file on one disk, and a stripe in the processor's cache. */
enum {
    STRIP_ROWS = 32
};

/*
 * A batch of writes on its way to the disks. It lives in that batch's memory.
 *
 * Disks that drop out lose what they had not synced, so a user's stripe stays cached until it is
 * durable, if the budget allows. One that replaces committed bytes always does: otherwise the next
 * commit would have to drop those for bytes that nobody has.
 */
struct flight {
    struct batch *batch;
    struct flight *next;
    uint64_t position, length; /* of the data, whose blocks follow this struct */
    size_t size;               /* of the memory, once that counts as cached */
    bool replaces;             /* some of its data overwrites what a commit holds */
    bool failed;               /* so the blocks are kept, as they may be the only copy */
};

/* A segment that is still being written, or whose last writes are not yet known to be durable. */
struct draft {
    struct segment segment; /* its runs include every stripe that has been started on its way */
    struct draft *next;
    struct file *files[XC_MAX_SHARDS];
    struct flight *flights; /* oldest first */
    struct flight *cached;  /* written but not durable, newest first */
    struct batch *syncs;    /* of the commit in progress */
    uint64_t generation;    /* of the disks when it was placed */
    uint64_t uncached_end;  /* of the last of the users' data that has left memory */
    uint32_t rows, most_rows;
    uint32_t sealed_runs;
    uint32_t broken; /* shards on which a change failed */
    int error;       /* of the first that did */
    bool moving;     /* it holds copies, which no extent refers to until they are durable */
    bool postponed;  /* see store_postpone */
    bool finished, changed, buried;
};

enum {
    STREAM_SHARED,
    STREAM_MOVING,
    STREAM_FIRST_OWN,
    STREAMS = STREAM_FIRST_OWN + 4
};

struct stream {
    struct draft *draft;
    struct flight *stripe; /* being filled; `length` is how far */
    uint64_t inode, next_offset, owned_bytes, used_at;
};

/* The open files of one segment. Never changes once made. */
struct shards {
    atomic_uint references;
    uint64_t number, generation, opened_at;
    struct file *primary[XC_MAX_SHARDS]; /* on the member that should have it */
    struct file *spare[XC_MAX_SHARDS];   /* on any other disk, where that may help */
    uint32_t missing, cut_short;
};

enum {
    CACHED_SHARDS = 24
};

struct grave {
    struct grave *next;
    struct shard_name name;
    uint32_t shards, disks[XC_MAX_SHARDS];
};

struct store {
    struct disks *set;
    struct catalog *catalog;
    struct id pool;
    _Atomic(const struct xc_shape *) shape;
    _Atomic uint32_t leaving; /* the member that takes no new shards, or 0 */

    /* Under the catalog's lock. */
    struct {
        uint32_t code, short_code;
    } widths[XC_MAX_SHARDS]; /* by the number of data shards; 0 until first needed */
    struct stream streams[STREAMS];
    struct draft *drafts;    /* newest first; only a commit removes any */
    const struct loan *loan; /* NULL lets moving data use every disk's reserve */
    atomic_uint_fast64_t appends, unsealed, appended_at;
    atomic_uint_fast64_t cached_new, cached_replacing; /* memory of the drafts' cached flights */
    atomic_bool dirty, wounded;
    atomic_uint_fast64_t used_at; /* clock_ms() of the last read or write for a user */

    /* Under the commit lock. */
    struct draft *sealed_drafts;
    struct grave *graves;

    /* Under this leaf lock. */
    pthread_mutex_t lock;
    struct map codes;         /* by number */
    struct map retired_codes; /* those of catalogs that were replaced, which a reader may hold */
    struct shards *cache[CACHED_SHARDS];
    struct map trouble;
    pthread_cond_t readers_left;
    unsigned readers[2], phase;
    bool awaiting;
    pthread_cond_t turn_ended;
    uint64_t turns_asked, turns_ended;
};

/* codes.c, all locked */

int store_code(struct store *store, uint32_t number, struct xc_code **code);

/* Gives a new segment its codes and geometry, for `k` data shards. */
int store_shape_segment(struct store *store, unsigned k, struct segment *segment);

/* place.c */

/* What a disk may still take. Only moves and repairs may use the last part. */
uint64_t place_room(struct store *store, const struct disk_health *health, bool reserve);

/* Locked. Shapes a new segment, and chooses its disks and the most rows it may have. */
int place_segment(struct store *store, bool reserve, struct draft *draft);

/* A member with room that holds no shard of the segment, or 0. */
uint32_t place_spare(struct store *store, const struct segment *segment, uint64_t size);

/* encode.c */

/* `blocks` holds the data strips, and has room for the parity strips behind them. */
int stripe_encode(const struct segment *segment, const struct stripe *stripe, uint8_t *blocks);

/* append.c, all locked */

struct draft *draft_find(const struct store *store, uint64_t number);
void draft_free(struct store *store, struct draft *draft);
void draft_note_failures(struct store *store, struct draft *draft, const struct batch *batch);
void draft_reap(struct store *store, struct draft *draft);
void draft_drop_flights(struct store *store, struct draft *draft);

/* Frees the cached flights that lie before the position. */
void draft_uncache(struct store *store, struct draft *draft, uint64_t end);
void stream_flush(struct store *store, struct stream *stream);

/* Copies what memory holds at the position, and returns how much that is: 0 if it is on disk. */
size_t draft_read(struct store *store, struct draft *draft, uint64_t position, size_t size,
                  uint8_t *out);

/* shards.c */

int shards_open(struct store *store, const struct segment *segment, struct shards **out);
int shards_cached(struct store *store, const struct segment *segment, struct shards **out);
void shards_release(struct shards *shards);

/* Drops the segment from the cache, or every one for 0. */
void shards_forget(struct store *store, uint64_t number);

/* Deletes every shard. One that cannot be deleted now is found by the next sweep of its disk. */
void shards_unlink(struct store *store, struct shard_name name, const uint32_t *disks,
                   uint32_t count);

/* trouble.c */

void trouble_note(struct store *store, uint64_t number, uint32_t damaged);
uint32_t trouble_damage(struct store *store, uint64_t number);

#endif
