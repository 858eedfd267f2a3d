/*
 * The health of segments, and mending them. Only one thread at a time may repair, trim or sweep.
 * "Locked" means that the caller holds the catalog's lock; the other calls must be made without it.
 */
#ifndef XORFS_STORE_HEALTH_H
#define XORFS_STORE_HEALTH_H

#include "fs/store/store.h"

/* Masks of shards. */
struct shard_status {
    uint32_t missing;     /* not whole on a member that works, so no protection */
    uint32_t unavailable; /* of those, the ones that no disk has anything of */
    uint32_t suspect;     /* may have bad blocks */
    uint32_t copied;      /* the missing and suspect ones of which another disk has a file */
};

/* Looks for the shard files, and reads none. */
int store_shard_status(struct store *store, const struct segment *segment,
                       struct shard_status *status);

/* Whether some byte of the extent can no longer be had. Reads it only if the survey cannot tell. */
int store_extent_lost(struct store *store, const struct segment *segment,
                      const struct shard_status *status, const struct extent *extent, bool *lost);

/* The rows whose positions some extent refers to. Only their stripes are checked and kept. */
struct liveness {
    uint64_t rows[SEGMENT_MAX_ROWS / 64];
};

/* Locked. What is dead here may be dropped only after a commit has followed. */
int store_liveness(struct store *store, const struct segment *segment, struct liveness *live);
bool liveness_any(const struct liveness *live, const struct stripe *stripe);

struct repair_context {
    uint64_t bytes_read, bytes_written;
    /* Called between stripes, if not NULL. Its error ends the work. */
    int (*pause)(void *caller);
    /* Makes the catalog durable. Only a repair calls it. */
    int (*commit)(void *caller);
    void *caller;
    /* The member that a repair should put each shard on, or 0 for the one that it is on. */
    uint32_t destinations[XC_MAX_SHARDS];
    bool suspect_missing; /* a shard that stays missing is to be suspect when it returns */
    bool short_of_space;  /* out: some disk had no room for a new file, or refused it */
};

struct damage {
    uint32_t bad; /* shards that are missing, or have a bad header, a bad block or wrong parity */
};

/* Reads every live block from its device. Changes nothing, but surveys count what it finds. */
int store_verify(struct store *store, const struct segment *segment, const struct liveness *live,
                 struct repair_context *context, struct damage *damage);

/*
 * Writes the bad shards anew, on their own disks or else on spare ones or in place, and records the
 * outcome for the next commit. Leaves in *damage what is still bad. The segment must be finished.
 */
int store_repair(struct store *store, struct segment *segment, const struct liveness *live,
                 struct repair_context *context, struct damage *damage);

/* ---- Segments in which a read met damage ---- */

/* Makes surveys count the shards as suspect, and asks for no repair. */
void store_note_damage(struct store *store, uint64_t number, uint32_t damaged);

/* Gives the segments' rows the marks that only memory has, for the next commit. */
int repair_queue_save(struct store *store);

bool repair_queue_has_work(struct store *store);

/* One that has not been tried since the disks last changed. It counts as tried from now on. */
bool repair_queue_take(struct store *store, uint64_t *number);

/* Takes the marks off the `fixed` shards. If `done`, forgets the segment unless it has others. */
void repair_queue_settle(struct store *store, uint64_t number, uint32_t fixed, bool done);
void repair_queue_forget(struct store *store, uint64_t number);

/* ---- Giving space back ---- */

/* Locked. Whether the segment is still being written. */
bool store_is_open(const struct store *store, uint64_t number);

/* Punches out the dead stripes. With `cut_tail`, also sets aside whatever follows the last run. */
int store_trim(struct store *store, const struct segment *segment, const struct liveness *live,
               bool cut_tail);

/* Sets aside the files on a member that no segment needs, and frees those that are due. */
int store_sweep(struct store *store, struct disk *disk, const struct repair_context *context);

#endif
